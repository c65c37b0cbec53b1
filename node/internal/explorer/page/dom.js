// Building the page. A token's text only ever becomes a text node.

/** @typedef {Node | string | false | null | undefined} Child */

/**
 * @template {keyof HTMLElementTagNameMap} Tag
 * @param {Tag} tag
 * @param {string} className
 * @param {...Child} children
 */
export function make(tag, className, ...children) {
  const element = document.createElement(tag);
  element.className = className;
  fill(element, ...children);
  return element;
}

/**
 * @param {Element} element
 * @param {...Child} children
 */
export function fill(element, ...children) {
  element.replaceChildren(...children.flatMap((child) => (typeof child === 'string' ? revealed(child) : child || [])));
}

/**
 * Names the characters that would hide, or reorder what is around them.
 * @param {string} text
 * @returns {(Node | string)[]}
 */
function revealed(text) {
  return text.split(/((?!\n)[\p{Cc}\p{Cf}\p{Zl}\p{Zp}])/u).map((part, i) => {
    if (i % 2 === 0) return part;
    return make('span', 'hidden-character', `U+${part.codePointAt(0)?.toString(16).toUpperCase().padStart(4, '0')}`);
  });
}

/**
 * @template {HTMLElement} T
 * @param {string} id
 * @param {new () => T} type
 */
export function find(id, type) {
  const element = document.getElementById(id);
  if (!(element instanceof type)) throw new Error(`the page has no #${id}`);
  return element;
}

/** @param {string} id */
export const part = (id) => find(id, HTMLElement);

/** @param {string} id */
export const field = (id) => find(id, HTMLInputElement);

/** @param {...Child} children */
export const code = (...children) => make('code', '', ...children);

/** @param {...Child} children */
export const hint = (...children) => make('span', 'hint', ...children);

/** @param {string | number} label */
export const badge = (label) => make('span', 'number', String(label));
