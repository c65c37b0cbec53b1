// What the page is showing, and what each control does.

import * as api from './api.js';
import { authenticity, checks, chosenTime, typed } from './checks.js';
import { copyButton } from './copy.js';
import { drawDetail } from './detail.js';
import { field, fill, find, make, part } from './dom.js';
import { drawGraph, markSelected } from './graph.js';
import { arrange } from './model.js';
import { drawNarrowing } from './narrowing.js';
import { revokeOffer, revokeWithWallet } from './revoke.js';
import { addressOf, browse } from './store.js';
import { drawTimeline, drawTimeNotice, sliderTime } from './timeline.js';
import { commandOf, isInvocation, isUcan1 } from './ucan1.js';
import { chainSentence, drawVerdicts, requestSentence } from './verdict.js';
import { plural } from './words.js';

/** @import { Place } from './model.js' */

const text = find('input', HTMLTextAreaElement);
const tips = find('tips', HTMLSelectElement);

/** @type {{input: api.Input, at: string, terms: string, verdicts: api.Verdict[], details: Map<string, api.Detail>} | undefined} */
let shown;
/** @type {Blob | undefined} A file stands in for the text until that is edited. */
let file;
/** The token that the user selected. Until then, the selection follows the first fault. */
let picked = '';
let latestQuestion = 0;
let running = 0;

/** @param {() => Promise<unknown>} action Its failure is shown, not thrown. */
async function attempt(action) {
  const notice = part('error');
  notice.hidden = true;
  document.body.ariaBusy = String(++running > 0);
  try {
    await action();
  } catch (error) {
    const message = error instanceof Error ? error.message : String(error);
    if (error instanceof api.Locked) {
      part('unlock').hidden = false;
      field('api-token').focus();
    }
    fill(notice, `✕ ${message.charAt(0).toUpperCase()}${message.slice(1)}`);
    notice.hidden = !message;
    notice.scrollIntoView({ block: 'nearest' });
  } finally {
    document.body.ariaBusy = String(--running > 0);
  }
}

/**
 * A slow answer to an earlier question is dropped, and a failure leaves no verdict on show.
 * @param {api.Input} input
 */
async function examine(input) {
  const question = ++latestQuestion;
  const before = shown?.input === input ? shown : undefined;
  if (!before) {
    shown = undefined;
    field('at').value = ''; // a time is chosen for one chain only
    part('result').hidden = true;
  }
  const at = chosenTime();
  const verdicts = await api.verify(input, { ...checks(), at }).catch((error) => {
    if (question === latestQuestion) part('verdict').hidden = part('all').hidden = true;
    throw error;
  });
  const terms = JSON.stringify(authenticity());
  const isKnown = before?.terms === terms && verdicts.every((verdict) => verdict.tokens.every((link) => before.details.has(link.cid)));
  const details = isKnown ? before.details : new Map((await api.show(input, authenticity())).flatMap((chain) => chain.tokens).map((token) => [token.cid, token]));
  if (question !== latestQuestion) return;
  shown = { input, at, terms, verdicts, details };
  const index = before ? tips.selectedIndex : 0;
  tips.replaceChildren(...verdicts.map((verdict) => new Option(`${verdict.status}: ${verdict.cid || 'unreadable'}`)));
  tips.selectedIndex = index;
  draw(!before);
}

/** @param {boolean} isNew Whether this chain was not on show before. */
function draw(isNew) {
  if (!shown) return;
  const verdict = shown.verdicts[tips.selectedIndex];
  const places = arrange(verdict);
  const [tip] = verdict.tokens;
  if (isNew) picked = '';
  part('result').hidden = part('verdict').hidden = false;
  part('verdict').className = `card verdict ${verdict.status}`;
  drawTimeNotice(shown.at && verdict.at);
  fill(part('sentence'), chainSentence(verdict, places, Boolean(checks().root), !shown.at));
  fill(part('copy-verdict'), copyButton('verdict as JSON', JSON.stringify(verdict), 'Copy verdict'));
  fill(part('outcome'));
  fill(part('answer'));
  part('tips-label').hidden = shown.verdicts.length < 2;
  drawVerdicts(shown.verdicts, tips.selectedIndex, (index) => {
    tips.selectedIndex = index;
    draw(true);
    part('verdict').focus();
  });
  for (const id of ['grants', 'times', 'authorize', 'download']) part(id).hidden = !tip?.format;
  part('import').hidden = !tip?.format || tip.source === 'store';
  showAddress(tip && tip.source !== 'input' ? verdict.cid : '');
  drawGraph(places, (place) => {
    picked = place.cid;
    select(place);
    if (matchMedia('(max-width: 60rem)').matches) part('detail').scrollIntoView({ block: 'nearest' });
  });
  select(places.find((place) => place.cid === picked) || places.find((place) => place.problems.length) || places[places.length - 1]);
  drawNarrowing(places);
  drawTimeline(verdict, places);
  if (isNew) {
    field('who').value = verdict.audience;
    field('resource').value = (isUcan1(tip) ? verdict : tip)?.grants[0]?.resource ?? ''; // a powerline takes its line's subject
    field('context').value = isInvocation(tip) && tip.grants.length ? JSON.stringify(commandOf(tip).args) : '';
    field('ability').value = tip?.grants[0]?.ability ?? '';
    field('request-owner').value = checks().root;
    part('verdict').scrollIntoView({ block: 'nearest' });
  }
}

/** @param {Place} place */
function select(place) {
  markSelected(place);
  drawDetail(place, shown?.details.get(place.cid), revokeOffer(place, () => void attempt(() => revoke(place))));
}

/** @param {string} cid Empty for a chain that the node does not hold, and so has no address. */
function showAddress(cid) {
  const link = find('permalink', HTMLAnchorElement);
  link.hidden = !cid;
  link.href = addressOf(cid);
  if (cid ? location.hash !== link.hash : location.hash) history.pushState(null, '', cid ? link.hash : location.pathname);
}

async function openAddress() {
  const cid = new URLSearchParams(location.hash.slice(1)).get('cid');
  if (!cid) return;
  [text.value, file] = [cid, undefined];
  await examineAfresh(cid);
  part('verdict').focus();
}

/**
 * @param {Blob} blob
 * @param {string} name
 */
function openFile(blob, name) {
  [text.value, file] = [`(${name})`, blob];
  return examine(blob);
}

async function openSample() {
  const sample = await api.sample();
  await openFile(sample, 'the sample chain');
  // Only here is the root's issuer known to be the owner. Anyone can sign the root of any other chain.
  if (shown?.input === sample) field('request-owner').value ||= shown.verdicts[0].grants[0]?.root ?? '';
}

/** @param {api.Input} input It is judged as of now, even if it is the one on show. */
function examineAfresh(input) {
  shown = undefined;
  return examine(input);
}

const again = async () => shown && examine(shown.input);

const backToNow = () => ((field('at').value = ''), again());

/** @param {Place} place */
async function revoke({ link, number }) {
  if (!shown || !link) return;
  const { input } = shown;
  await revokeWithWallet(link, input, authenticity()).finally(browse); // it may have imported before it failed
  if (shown?.input !== input) return;
  await backToNow();
  fill(part('outcome'), `✓ Link ${number} is revoked.`);
  part('outcome').focus();
}

async function importShown() {
  if (!shown) return;
  const results = await api.importInput(shown.input, { ...checks(), at: shown.at });
  const stored = results.filter((result) => result.stored).length;
  const current = results.find((result) => result.cid === shown?.verdicts[tips.selectedIndex].cid);
  const summary = current?.stored ? '✓ Stored.' : `✕ Not stored: ${current?.problems.map((problem) => problem.code).join(', ')}.`;
  fill(part('outcome'), results.length > 1 ? `Stored ${stored} of ${plural(results.length, 'chain')}.` : summary);
  if (current?.stored) showAddress(current.cid);
  part('outcome').focus();
  part('import').hidden = stored === results.length;
  await browse();
}

async function download() {
  if (!shown) return;
  const link = make('a', '');
  link.href = URL.createObjectURL(await api.bundle(shown.input, authenticity()));
  link.download = `${shown.verdicts[0].cid}.car`;
  link.click();
  setTimeout(() => URL.revokeObjectURL(link.href), 60_000);
}

async function authorize() {
  if (!shown) return;
  fill(part('answer'));
  const question = latestQuestion;
  const verdicts = await api.authorize(shown.input, {
    ...checks(), at: shown.at, root: typed('request-owner'), audience: typed('who'),
    resource: field('resource').value, ability: typed('ability'), context: typed('context'),
  });
  const verdict = verdicts[tips.selectedIndex];
  if (question === latestQuestion) fill(part('answer'), requestSentence(verdict, arrange(verdict), !shown.at));
}

/**
 * @param {string} id
 * @param {string} type
 * @param {() => Promise<unknown>} action
 */
function on(id, type, action) {
  part(id).addEventListener(type, (event) => {
    event.preventDefault();
    void attempt(action);
  });
}

const start = () => browse().then(openAddress);

on('ask', 'submit', () => examine(file ?? text.value));
on('checks', 'change', again);
on('choose', 'click', async () => field('file').click());
on('file', 'change', async () => {
  const [chosen] = field('file').files ?? [];
  const copy = chosen && new Blob([await chosen.arrayBuffer()]);
  field('file').value = ''; // so that choosing the same file again counts
  if (copy) await openFile(copy, chosen.name);
});
on('sample', 'click', openSample);
on('tips', 'change', async () => draw(true));
on('import', 'click', importShown);
on('download', 'click', download);
on('authorize', 'submit', authorize);
on('when', 'submit', again);
on('slider', 'input', async () => (field('at').value = sliderTime()));
on('slider', 'change', again);
on('now', 'click', backToNow);
on('back-to-now', 'click', backToNow);
on('browse', 'submit', () => browse());
on('more', 'click', () => browse(true));
on('unlock', 'submit', async () => {
  api.unlock(field('api-token').value.trim());
  part('unlock').hidden = true;
  await start();
  if (!shown && text.value) await examine(file ?? text.value);
});

// Typing after a file was chosen starts afresh, and a paste is verified at once.
text.addEventListener('beforeinput', () => {
  if (file) [text.value, file] = ['', undefined];
});
text.addEventListener('input', (event) => {
  if (event instanceof InputEvent && event.inputType === 'insertFromPaste') void attempt(() => examineAfresh(text.value));
});
text.addEventListener('keydown', (event) => {
  if (event.key === 'Enter' && !event.shiftKey) {
    event.preventDefault();
    text.form?.requestSubmit();
  }
});

for (const type of ['dragover', 'dragleave', 'drop']) {
  addEventListener(type, (event) => {
    if (!(event instanceof DragEvent) || !event.dataTransfer?.types.includes('Files')) return;
    event.preventDefault();
    document.body.classList.toggle('dragging', type === 'dragover');
    const [dropped] = event.dataTransfer.files;
    if (type === 'drop' && dropped) void attempt(() => openFile(dropped, dropped.name));
  });
}
addEventListener('hashchange', () => attempt(openAddress));
void attempt(start);
