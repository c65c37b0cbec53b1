// The chain as a graph: a row for each level, with arrows from parent to child.

import { badge, fill, hint, make, part } from './dom.js';
import { grantLines } from './grants.js';
import { runs } from './model.js';
import { isIssuedBySubject, isUcan1 } from './ucan1.js';
import { brief, during, plural, reason, toneOf } from './words.js';

/** @import { Problem } from './api.js' */
/** @import { Place } from './model.js' */

const svg = 'http://www.w3.org/2000/svg';
const graph = part('graph');
/** A run of more quiet levels than this is folded. */
const longestRun = 3;

/** @type {Map<Place, HTMLElement>} */
let boxes = new Map();

/**
 * @param {Place[]} places
 * @param {(place: Place) => void} onSelect
 * @param {boolean} [unfolded]
 */
export function drawGraph(places, onSelect, unfolded = false) {
  /** @type {Place[][]} */
  const levels = [];
  for (const place of places) (levels[place.level] ??= []).push(place);
  levels.reverse();
  /** @type {(level: Place[] | undefined) => boolean} */
  const isSound = (level) => level !== undefined && level.every((place) => place.link && !place.problems.length && !place.warnings.length);
  // The ends stay in sight, and so does whatever is next to a fault.
  const quiet = new Set(levels.filter((level, i) => !unfolded && [levels[i - 2], levels[i - 1], level, levels[i + 1], levels[i + 2]].every(isSound)));
  boxes = new Map();
  const rows = runs(levels, (before, level) => quiet.has(before) && quiet.has(level)).flatMap((run) => {
    if (run.length <= longestRun) return run.map((level) => make('div', 'level', ...level.map((place) => box(place, onSelect))));
    const hidden = run.flat();
    const fold = make('button', 'fold', `Show ${plural(hidden.length, 'more token')}, none at fault`);
    fold.onclick = () => {
      drawGraph(places, onSelect, true);
      onSelect(hidden[0]);
      boxes.get(hidden[0])?.focus();
    };
    for (const place of hidden) boxes.set(place, fold);
    return [make('div', 'level', fold)];
  });
  const arrows = document.createElementNS(svg, 'svg');
  arrows.ariaHidden = 'true';
  fill(graph, arrows, ...rows);
  drawArrows();
}

/**
 * @param {Place} place
 * @param {(place: Place) => void} onSelect
 */
function box(place, onSelect) {
  const { link, problems, parents } = place;
  const tone = problems.length ? toneOf(problems[0]) : '';
  const role = place.level === 0 ? 'tip' : parents.length === 0 && (!isUcan1(link) || isIssuedBySubject(link)) && 'root';
  const button = make('button', link ? `token ${tone}` : 'token missing incomplete');
  if (link?.format) {
    fill(button,
      make('span', 'head', badge(place.number), make('span', '', brief(link.issuer), ' → ', brief(link.audience))),
      ...grantLines(link, 2),
      hint(role && `${role} · `, parents.length > 1 && `under ${parents.map((parent) => parent.number).join(' and ')} · `, link.revokes ? 'a revocation' : during(link)));
  } else {
    fill(button, make('span', 'head', badge(place.number), make('b', '', link ? 'Unreadable' : 'Not found')));
  }
  /** @type {(problem: Problem) => Problem} */
  const abridged = (problem) => ({
    ...problem, // a failed statement is marked above, so it need not be quoted
    message: problem.message.replace(/(of its policy): .*/s, '$1').replace(/\b(ba\w{6})\w{45,}(\w{6})\b/g, '$1…$2'),
  });
  button.append(...problems.slice(0, 3).map((problem) => reason(abridged(problem), false)),
    ...place.warnings.slice(0, 2).map((warning) => reason(abridged(warning), true)));
  button.onclick = () => onSelect(place);
  boxes.set(place, button);
  return button;
}

/** @param {Place} selected */
export function markSelected(selected) {
  for (const [place, element] of boxes) {
    if (element.classList.contains('token')) element.ariaPressed = String(place === selected);
  }
}

function drawArrows() {
  const origin = graph.getBoundingClientRect();
  const paths = [];
  for (const [place, element] of boxes) {
    const sources = [...new Set(place.parents.map((parent) => boxes.get(parent)))];
    const to = element.getBoundingClientRect();
    for (const [i, source] of sources.entries()) {
      if (!source || source === element) continue;
      const from = source.getBoundingClientRect();
      const [x1, y1] = [from.left + from.width / 2 - origin.left, from.bottom - origin.top];
      const [x2, y2] = [to.left + (to.width * (i + 1)) / (sources.length + 1) - origin.left, to.top - origin.top - 5];
      const path = document.createElementNS(svg, 'path');
      path.setAttribute('d', `M${x1} ${y1}C${x1} ${y2 - 8} ${x2} ${y1 + 4} ${x2} ${y2}m-4 -5l4 5l4 -5`);
      path.classList.toggle('gap', source.classList.contains('missing'));
      paths.push(path);
    }
  }
  graph.firstElementChild?.replaceChildren(...paths);
}

new ResizeObserver(drawArrows).observe(graph);
