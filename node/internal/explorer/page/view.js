// Drawing the judgement, and taking it off the screen.

import { revoke } from './actions.js';
import { attempt } from './attempt.js';
import { copyButton } from './copy.js';
import { drawDetail } from './detail.js';
import { fill, find, part } from './dom.js';
import { isOverdue } from './expiry.js';
import { drawGraph, markSelected } from './graph.js';
import { selectedVerdict, shown } from './judge.js';
import { arrange } from './model.js';
import { drawNarrowing } from './narrowing.js';
import { suggestRequest, withdrawAnswer } from './request.js';
import { revokeOffer } from './revoke.js';
import { showAddress } from './store.js';
import { drawTimeline, drawTimeNotice, greyTimeline } from './timeline.js';
import { chainSentence, drawVerdicts } from './verdict.js';

/** @import { Place } from './model.js' */

const tips = find('tips', HTMLSelectElement);

/** The token that the user selected. Until then, the selection follows the first fault. */
let picked = '';

/** @param {import('./judge.js').State} state */
export function drawState(state) {
  const result = part('result');
  result.hidden = state === 'none';
  // After a failure the cards stay folded until there is a verdict, so that the time form does not jump.
  if (state !== 'waiting' || result.dataset.state !== 'failed') result.dataset.state = state;
  if (!shown) {
    withdrawAnswer();
    greyTimeline();
    part('verdict').className = 'card verdict unproven';
    return;
  }
  const index = state === 'new' ? 0 : Math.min(tips.selectedIndex, shown.verdicts.length - 1);
  tips.replaceChildren(...shown.verdicts.map((verdict) => new Option(`${verdict.status}: ${verdict.cid || 'unreadable'}`)));
  tips.selectedIndex = index;
  draw(state === 'new');
}

/** @param {boolean} isNew Whether this chain was not on show before. */
export function draw(isNew) {
  const verdict = selectedVerdict();
  if (!shown || !verdict) return;
  const { query, verdicts } = shown;
  const places = arrange(verdict);
  const [tip] = verdict.tokens;
  if (isNew) picked = '';
  withdrawAnswer();
  part('result').classList.toggle('overdue', isOverdue(verdict));
  part('verdict').className = `card verdict ${verdict.status}`;
  drawTimeNotice(query.at && verdict.at);
  fill(part('sentence'), chainSentence(verdict, places, Boolean(query.root), !query.at));
  fill(part('copy-verdict'), copyButton('verdict as JSON', JSON.stringify(verdict), 'Copy verdict'));
  fill(part('outcome'));
  part('tips-label').hidden = verdicts.length < 2;
  drawVerdicts(verdicts, tips.selectedIndex, (index) => {
    tips.selectedIndex = index;
    draw(true);
    part('verdict').focus();
  });
  for (const id of ['grants', 'authorize', 'download']) part(id).hidden = !tip?.format;
  part('times').hidden = !tip?.format && !query.at;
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
    suggestRequest(verdict);
    part('verdict').scrollIntoView({ block: 'nearest' });
  }
}

/** @param {Place} place */
function select(place) {
  markSelected(place);
  drawDetail(place, shown?.details.get(place.cid), revokeOffer(place, () => void attempt(() => revoke(place))));
}
