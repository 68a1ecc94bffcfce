// Draws the steps of a write, each with the present rate and the number of stripes that are there.
/** @import { Layout, Picture, Step } from './engines.js' */
/** @import { Snapshot, StripeCounts } from './types.js' */
import { byId, el, key, show } from './dom.js';
import { layoutOf, STORIES } from './engines.js';
import { count } from './format.js';
import { perSecond, within } from './history.js';

const RATE_SECONDS = 3;
/** With more drives than this, the chunks are too small for letters. */
const MAX_LETTERED_DRIVES = 8;
const DATA_LETTERS = 'ABCDEFGHIJKLMNOP';
const PARITY_LETTERS = 'PQRS';

/** @type {(layout: Layout, picture: Picture) => HTMLElement} */
function drawStripe({ data, parity }, picture) {
  const lettered = data + parity <= MAX_LETTERED_DRIVES;
  /** @type {(color: string | false, letter: string) => HTMLElement} */
  const chunk = (color, letter) => el(`span.chunk.${color || 'empty'}`, color && lettered && letter);
  const prime = picture.renewed ? '′' : '';
  const letters = [...DATA_LETTERS.slice(0, data)];
  const dataDrives = letters.map((letter, index) => {
    if (picture.firstOnly && index > 0) return el('div.column', chunk('data.faint', letter));
    return el('div.column', chunk(index < picture.written && 'data', letter + prime));
  });
  const parityDrives = [...PARITY_LETTERS.slice(0, parity)].map((letter) => {
    const backups = letters.map((copied, index) => chunk(index < picture.written && 'backup', copied));
    return el(
      'div.column',
      chunk(picture.parity === true && 'parity', letter + prime),
      picture.backups === true && el('div.backups', ...backups),
    );
  });
  const drawing = el('div.stripe', ...dataDrives, ...parityDrives);
  drawing.ariaHidden = 'true';
  return drawing;
}

/** @type {(step: Step, layout: Layout, stripes: StripeCounts) => HTMLElement} */
function drawStep({ title, text, picture, state, flow }, layout, stripes) {
  return el(
    'li.step',
    el(
      flow.perSecond > 0 ? 'div.flow.moving' : 'div.flow',
      el('b', flow.format(flow.perSecond)),
      el('span.arrow'),
      el('span', flow.label),
    ),
    el(
      'div.stage',
      el(
        'div.spread',
        el('h3', title),
        state !== undefined && key(state, el('b', count(stripes[state])), state),
      ),
      drawStripe(layout, picture),
      el('p.hint', text),
    ),
  );
}

/** @type {(snapshot: Snapshot) => void} */
export function showWritePath({ array, samples }) {
  const layout = layoutOf(array);
  const recent = within(samples, RATE_SECONDS);
  const story = STORIES[array.engine]?.(layout, (amount) => perSecond(recent, amount));
  const panel = byId('write-path');
  panel.hidden = story === undefined;
  if (story === undefined) return;
  const hasBackups = story.steps.some(({ picture }) => picture.backups);
  const legend = el(
    'div.legend',
    'Each column is a drive:',
    key('data', 'data'),
    layout.parity > 0 && hasBackups && key('backup', 'backup copy'),
    layout.parity > 0 && key('parity', 'parity'),
  );
  show(
    panel,
    el('div.spread', el('h2', story.title), legend),
    el('p.hint', story.lead),
    el('ol.steps', ...story.steps.map((step) => drawStep(step, layout, array.stripes))),
  );
}
