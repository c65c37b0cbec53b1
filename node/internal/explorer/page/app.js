// What each control does.

import { download, importShown } from './actions.js';
import * as api from './api.js';
import { attempt } from './attempt.js';
import { field, find, part } from './dom.js';
import { forgetChain, isEdited, judge, judgeNow, observe, shown, withdraw } from './judge.js';
import { present, presented, suggestOwner } from './presentation.js';
import { authorize, withdrawAnswer } from './request.js';
import { browse } from './store.js';
import { sliderTime } from './timeline.js';
import { draw, drawState } from './view.js';

/** Only the sample's owner is known. Anyone can sign the root of any other chain. */
const sampleOwner = 'did:pkh:eip155:1:0x0b768Ad5485ECAcdcf7F3C90D96761ccC794c2AE';

const text = find('input', HTMLTextAreaElement);

/** @type {typeof present} */
function replaceInput(label, blob) {
  present(label, blob);
  forgetChain();
}

async function openAddress() {
  const cid = new URLSearchParams(location.hash.slice(1)).get('cid');
  if (!cid) return;
  replaceInput(cid);
  await judge();
  part('verdict').focus();
}

/** @param {File} file */
async function openFile(file) {
  replaceInput(''); // if it cannot be read, the last verdict must not pass for its own
  replaceInput(`(${file.name})`, new Blob([await file.arrayBuffer()]));
  await judge();
}

async function openSample() {
  replaceInput('');
  replaceInput('(the sample chain)', await api.sample());
  suggestOwner(sampleOwner);
  await judge();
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

observe(drawState);

on('ask', 'submit', judge);
on('choose', 'click', async () => field('file').click());
on('file', 'change', async () => {
  const [chosen] = field('file').files ?? [];
  field('file').value = ''; // so that choosing the same file again counts
  if (chosen) await openFile(chosen);
});
on('sample', 'click', openSample);
on('tips', 'change', async () => draw(true));
on('import', 'click', importShown);
on('download', 'click', download);
on('authorize', 'submit', authorize);
on('when', 'submit', judge);
on('slider', 'change', judge);
on('now', 'click', judgeNow);
on('back-to-now', 'click', judgeNow);
on('browse', 'submit', () => browse());
on('more', 'click', () => browse(true));
on('unlock', 'submit', async () => {
  api.unlock(field('api-token').value.trim());
  part('unlock').hidden = true;
  await start();
  if (!shown && presented()) await judge();
});

// An edit takes down what it makes stale at the first keystroke.
part('authorize').addEventListener('input', withdrawAnswer);
part('when').addEventListener('input', withdraw);
part('slider').addEventListener('input', () => (field('at').value = sliderTime()));
for (const checks of [part('owner'), part('checks')]) {
  checks.addEventListener('input', withdraw);
  checks.addEventListener('change', () => presented() && attempt(judge));
  checks.addEventListener('focusout', () => isEdited && presented() && attempt(judge)); // an edit that was undone is no change
}

// Typing after a file was chosen starts afresh, and a paste is verified at once.
text.addEventListener('beforeinput', () => {
  if (presented() instanceof Blob) replaceInput('');
});
text.addEventListener('input', (event) => {
  replaceInput(text.value);
  if (event instanceof InputEvent && event.inputType === 'insertFromPaste') void attempt(judge);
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
    if (type === 'drop' && dropped) void attempt(() => openFile(dropped));
  });
}
addEventListener('hashchange', () => attempt(openAddress));
void attempt(start);
