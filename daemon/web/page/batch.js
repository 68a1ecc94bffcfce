// The batch engine's panel: what the drive does in the host's place.
/** @import { Snapshot, Stats } from './types.js' */
import { byId, el, show } from './dom.js';
import { bytes, count, percent } from './format.js';

/** @type {(flash: Stats['flash']) => Record<string, Record<string, string>>} */
function factsByCard(flash) {
  const lookups = flash.mapCacheHits + flash.mapCacheMisses;
  return {
    Batches: {
      Written: count(flash.batches),
      'Pages in each': flash.batches === 0 ? '–' : (flash.batchPages / flash.batches).toFixed(1),
      'Redone by recovery': count(flash.redoneBatches),
      'Dropped by recovery': count(flash.droppedBatches),
    },
    'Redo log': {
      Records: count(flash.logRecords),
      'With a done mark': count(flash.doneRecords),
      Amendments: count(flash.amendments),
      'Log retries': count(flash.logRetries),
    },
    Tables: {
      Checkpoints: count(flash.checkpoints),
      'Pages written': count(flash.tablePages),
      'Map cache hits': lookups === 0 ? '–' : percent(flash.mapCacheHits, lookups),
    },
    'Garbage collection': {
      Read: bytes(flash.gcReadBytes),
      Moved: bytes(flash.gcMovedBytes),
      'Moved to level wear': bytes(flash.wearLevelledBytes),
      'Races lost to the host': count(flash.gcRacesLost),
    },
  };
}

/** @type {(title: string, facts: Record<string, string>) => HTMLElement} */
function card(title, facts) {
  const rows = Object.entries(facts).map(([label, value]) =>
    el('div.spread', el('span.hint', label), el('span', value)),
  );
  return el('article.drive.active', el('h3', title), el('div.facts', ...rows));
}

/** @type {(snapshot: Snapshot) => void} */
export function showBatch({ array, stats }) {
  const panel = byId('batch');
  panel.hidden = array.engine !== 'batch';
  if (panel.hidden) return;
  show(
    panel,
    el('h2', 'The log inside the drive'),
    el(
      'p.hint',
      'The host keeps no map and collects no garbage. A write of up to 1 MiB is all or nothing across a power cut, ' +
        'and there is no redundancy. Counted since the start:',
    ),
    el('div.cards', ...Object.entries(factsByCard(stats.flash)).map(([title, facts]) => card(title, facts))),
  );
}
