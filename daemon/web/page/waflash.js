// What became of the partial pages, on drives that map whole ones.
/** @import { Counters, Snapshot } from './types.js' */
import { byId, el, show } from './dom.js';
import { count } from './format.js';

/** @type {[label: string, meaning: string, key: keyof Counters['flash']][]} */
const ROWS = [
  ['Read-modify-writes', 'the old page was read first', 'readModifyWrites'],
  ['Second versions', 'written beside the old page, with no read', 'versionWrites'],
  ['Compacted pages', 'flash pages that several partial pages share', 'compactedPages'],
  ['Merges', 'versions made one again, by GC or in idle time', 'versionMerges'],
  ['Deferred evictions', 'a full page left the cache before an older partial one', 'deferredEvictions'],
];

/** @type {(snapshot: Snapshot, spanLabel: string) => void} */
export function showWaflash({ stats, samples }, spanLabel) {
  const panel = byId('waflash');
  panel.hidden = ROWS.every(([, , key]) => stats.flash[key] === 0);
  if (panel.hidden) return;
  const rows = ROWS.map(([label, meaning, key]) =>
    el(
      'tr',
      el('th', label, el('span.meaning', meaning)),
      el('td', count(samples.reduce((sum, { flash }) => sum + flash[key], 0))),
      el('td', count(stats.flash[key])),
    ),
  );
  show(
    panel,
    el('h2', 'Unaligned writes'),
    el('p.hint', 'These drives map whole flash pages, and most writes cover only a part of one.'),
    el(
      'table',
      el('thead', el('tr', el('th', 'Pages'), el('th', spanLabel), el('th', 'Since start'))),
      el('tbody', ...rows),
    ),
  );
}
