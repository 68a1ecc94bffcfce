/** @import { Snapshot, Stats } from './types.js' */
import { bar, byId, el, fact, show } from './dom.js';
import { bytes, count, counted, percent } from './format.js';

/** @type {(group: Stats['groups'][number], snapshot: Snapshot) => HTMLElement} */
function card({ id, role, turnsAsFront, gcMovedBytes, gcMovedWhileFrontBytes, freeShare }, { drives }) {
  const members = drives.filter(({ group }) => group === id).map((drive) => drive.id);
  return el(
    'article.drive.active',
    el(
      'div.spread',
      el('h3', `Group ${id}`),
      el(`span.badge.${role === 'front' ? 'active' : 'spare'}`, `${role} end`),
    ),
    el('div.path.hint', `drives ${members.join(', ')}`),
    el(
      'div.facts',
      fact('Stripes in use', percent(1 - freeShare, 1)),
      bar([['data', 1 - freeShare]], 1),
      fact('Turns in front', count(turnsAsFront)),
      fact('GC moved', bytes(gcMovedBytes)),
      fact('Of that, in front', bytes(gcMovedWhileFrontBytes)),
    ),
  );
}

/** @type {(snapshot: Snapshot) => void} */
export function showGroups(snapshot) {
  const { groups, array } = snapshot.stats;
  const panel = byId('groups');
  panel.hidden = groups.length === 1;
  if (panel.hidden) return;
  const lead = groups.every(({ role }) => role === 'front')
    ? 'Log-RAID: every group takes writes and is collected at the same time.'
    : 'SWAN: the front end takes all writes until it is full, while GC cleans the back end.';
  show(
    panel,
    el('h2', 'Groups'),
    el('p.hint', `${lead} Writers have waited for GC ${counted(array.gcWaits, 'time')}.`),
    el('div.cards', ...groups.map((group) => card(group, snapshot))),
  );
}
