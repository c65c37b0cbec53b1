// Every token's window on one time axis, with a mark at the time of the verdict.

import { badge, field, fill, hint, make, part } from './dom.js';
import { numbersOf, runs } from './model.js';
import { during, moment, signs, toneOf } from './words.js';

/** @import { Lifetime, Problem, Verdict } from './api.js' */
/** @import { Place } from './model.js' */

const day = 24 * 60 * 60 * 1000;
const [earliest, latest] = [Date.parse('0002-01-01'), Date.parse('9999-12-31')];
const slider = field('slider');

let axis = { cid: '', start: 0, end: 0 };
let slidTo = '';

/** Returns the time that the slider points at, to the second. */
export function sliderTime() {
  const time = axis.start + ((axis.end - axis.start) * Number(slider.value)) / Number(slider.max);
  slidTo = `${new Date(time).toISOString().slice(0, 19)}Z`;
  return slidTo;
}

/** @param {Verdict} verdict The axis stays still while the slider moves along it. */
function fitAxis(verdict) {
  const at = Date.parse(verdict.at);
  if (axis.cid === verdict.cid && verdict.at === slidTo) return;
  const bounds = verdict.tokens.flatMap((link) => [link.not_before, link.expires]).flatMap((time) => (time ? [Date.parse(time)] : []));
  const [first, last] = [Math.min(at, ...bounds), Math.max(at, ...bounds)];
  const margin = (last - first) / 6 || day;
  axis = { cid: verdict.cid, start: Math.max(first - margin, earliest), end: Math.min(last + margin, latest) };
}

/** @param {string} time */
const shareOf = (time) => Math.min(1, Math.max(0, (Date.parse(time) - axis.start) / (axis.end - axis.start)));

/**
 * A window is only what a token claims, so its bar is green only if the whole chain holds.
 * @param {Node} label
 * @param {Lifetime} lifetime
 * @param {Verdict} verdict
 * @param {Problem | undefined} fault
 */
function row(label, lifetime, { at, status }, fault) {
  const tone = fault && toneOf(fault);
  const bar = make('div', `bar ${tone ?? (status === 'valid' ? 'valid' : 'unproven')}`);
  const mark = make('div', 'moment');
  const [start, end] = [lifetime.not_before ? shareOf(lifetime.not_before) : 0, lifetime.expires ? shareOf(lifetime.expires) : 1];
  Object.assign(bar.style, { left: `${start * 100}%`, width: `${Math.max(0, end - start) * 100}%` });
  mark.style.left = `${shareOf(at) * 100}%`;
  return [label, make('div', 'window', hint(during(lifetime), tone && make('b', tone, ` ${signs[tone]}\u00a0${fault.code}`)), make('div', 'track', bar, mark))];
}

/** @param {{problems: Problem[]}} subject */
const faultOf = ({ problems }) => problems.find((problem) => toneOf(problem) === 'invalid') ?? problems.at(0);

/**
 * @param {Verdict} verdict
 * @param {Place[]} places
 */
export function drawTimeline(verdict, places) {
  fitAxis(verdict);
  /** @type {(place: Place) => string} */
  const shape = (place) => `${place.link?.not_before} ${place.link?.expires} ${faultOf(place)?.code}`;
  const groups = runs(places.filter((place) => place.link?.format), (before, place) => shape(before) === shape(place) && before.number + 1 === place.number);
  fill(part('timeline'),
    ...groups.flatMap((run) => (run[0].link ? row(badge(numbersOf(run)), run[0].link, verdict, faultOf(run[0])) : [])),
    ...(groups.length > 1 ? row(make('span', 'name', 'Chain'), verdict, verdict, faultOf(verdict)) : []),
    make('div', 'ends', hint(moment(axis.start)), hint(moment(axis.end))));
  slider.value = String(shareOf(verdict.at) * Number(slider.max));
  slider.ariaValueText = moment(verdict.at);
}

/** Without a verdict, the bars are only the windows that the tokens claim. They stay for the slider to aim at. */
export function greyTimeline() {
  for (const bar of part('timeline').querySelectorAll('.bar')) bar.className = 'bar unproven';
}

/** @param {string} at The time that was judged, or empty if that is now. */
export function drawTimeNotice(at) {
  part('result').classList.toggle('other-time', Boolean(at));
  part('time-notice').hidden = !at;
  fill(part('judged-at'), at && moment(at));
}
