/** @import { Snapshot } from './types.js' */
import { byId } from './dom.js';

/** @type {(snapshot: Snapshot) => void} */
export function showBatch({ array }) {
  byId('batch').hidden = array.engine !== 'batch';
}
