// The batch engine's panel: what the drive does in the host's place.
/** @import { Counters, Snapshot } from './types.js' */
import { byId, el, show } from './dom.js';
import { bytes, count, percent } from './format.js';

/** @typedef {(counter: keyof Counters['flash']) => number} Total */

/** @type {[label: string, meaning: string, value: (total: Total) => string][]} */
const ROWS = [
  ['Batches', 'each is all or nothing', (total) => count(total('batches'))],
  [
    'Pages in a batch',
    'writes that wait share one',
    (total) => (total('batches') === 0 ? '–' : (total('batchPages') / total('batches')).toFixed(1)),
  ],
  ['Log records', 'one before the data of each batch', (total) => count(total('logRecords'))],
  ['Amendments', 'pages placed again after a failed program', (total) => count(total('amendments'))],
  ['Log retries', 'failed log writes that took a forward link', (total) => count(total('logRetries'))],
  ['Checkpoints', 'each frees the log before it', (total) => count(total('checkpoints'))],
  ['Table pages', 'of the map, garbage bitmap and wear counts', (total) => count(total('tablePages'))],
  [
    'Map cache hits',
    'a miss reads a page of the map from flash',
    (total) => {
      const lookups = total('mapCacheHits') + total('mapCacheMisses');
      return lookups === 0 ? '–' : percent(total('mapCacheHits'), lookups);
    },
  ],
  ['Moved by GC', 'none of it crosses the link', (total) => bytes(total('gcMovedBytes'))],
  ['Races that GC lost', 'pages written again while it moved them', (total) => count(total('gcRacesLost'))],
];

/** @type {(snapshot: Snapshot) => void} */
export function showBatch({ array, stats, samples }) {
  const panel = byId('batch');
  panel.hidden = array.engine !== 'batch';
  if (panel.hidden) return;
  /** @type {(period: Counters[]) => Total} */
  const totalOf = (period) => (counter) => period.reduce((sum, { flash }) => sum + flash[counter], 0);
  const rows = ROWS.map(([label, meaning, value]) =>
    el(
      'tr',
      el('th', label, el('span.meaning', meaning)),
      ...[samples, [stats]].map((period) => el('td', value(totalOf(period)))),
    ),
  );
  show(
    panel,
    el('h2', 'The log inside the drive'),
    el(
      'p.hint',
      'The host keeps no map and collects no garbage. A write of up to 1 MiB is all or nothing across a power cut. There is no redundancy.',
    ),
    el(
      'table',
      el('thead', el('tr', el('th', ''), el('th', 'In the charts'), el('th', 'Since start'))),
      el('tbody', ...rows),
    ),
  );
}
