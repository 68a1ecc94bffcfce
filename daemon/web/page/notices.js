// What a person must know before trusting the rest of the page.
/** @import { Snapshot, Stats } from './types.js' */
import { layoutOf } from './engines.js';
import { counted, percent } from './format.js';

/** @typedef {{ severity: 'info' | 'warning' | 'error', title: string, text: string }} Notice */

/** A few commands are late on any machine. */
const LATE_SHARE = 0.05;

/**
 * How many more drives may fail in this group, or else in the weakest. It is negative once too many have.
 * @type {(snapshot: Pick<Snapshot, 'array' | 'drives'>, inGroup?: number | null) => number}
 */
export function redundancyLeft({ array, drives }, inGroup = null) {
  const margins = Array.from({ length: array.groups }, () => layoutOf(array).parity);
  for (const { group, state } of drives) if (group !== null && state !== 'active') margins[group]--;
  return inGroup === null ? Math.min(...margins) : margins[inGroup];
}

/** @type {(snapshot: Snapshot) => Notice | false} */
function stateNotice(snapshot) {
  if (
    snapshot.drives.some(({ state, wear }) => state === 'active' && wear.wornOut) &&
    snapshot.array.readOnly
  ) {
    return {
      severity: 'error',
      title: 'The array is worn out.',
      text: 'Its data is intact: copy it to a new array.',
    };
  }
  const left = redundancyLeft(snapshot);
  const margin = left > 0 ? `It can lose ${counted(left, 'more drive')}.` : 'It cannot lose another drive.';
  switch (snapshot.array.state) {
    case 'healthy':
      return false;
    case 'degraded':
      return {
        severity: 'warning',
        title: 'The array is degraded.',
        text: `${margin} Replace the drive that is out.`,
      };
    case 'rebuilding':
      return {
        severity: 'info',
        title: 'The array is rebuilding.',
        text: `${margin} Clients are served meanwhile.`,
      };
    case 'failed':
      return {
        severity: 'error',
        title: 'The array has failed.',
        text: 'More drives are out than its parity covers, so clients get I/O errors.',
      };
  }
}

/** @type {(now: Stats['timing'], earlier: Stats['timing']) => Notice | false} */
function timingNotice(now, earlier) {
  const held = now.heldCommands - earlier.heldCommands;
  const late = now.lateCommands - earlier.lateCommands;
  if (held <= 0 || late < LATE_SHARE * held) return false;
  return {
    severity: 'warning',
    title: 'Realtime timing is falling behind.',
    text: `${percent(late, held)} of recent drive commands ended over 1 ms late, so the latencies show this machine more than the model. Lower the load.`,
  };
}

/** @type {(snapshot: Snapshot, earlierTiming: Stats['timing']) => Notice[]} */
export function noticesOf(snapshot, earlierTiming) {
  const { hostFull, readOnly, lastRecovery } = snapshot.array;
  /** @type {(Notice | false)[]} */
  const notices = [
    stateNotice(snapshot),
    hostFull && {
      severity: 'error',
      title: 'The disk under the drives is full.',
      text: 'Writes fail with ENOSPC until you make room on it.',
    },
    lastRecovery.lostBlocks > 0 && {
      severity: 'error',
      title: `The last recovery lost ${counted(lastRecovery.lostBlocks, 'block')}.`,
      text: 'Reading them gives an I/O error until they are written again.',
    },
    timingNotice(snapshot.stats.timing, earlierTiming),
    readOnly && {
      severity: 'info',
      title: 'The array is read-only.',
      text: 'Nothing is written to its drives.',
    },
  ];
  return notices.filter((notice) => notice !== false);
}
