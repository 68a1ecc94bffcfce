/** @import { Snapshot } from './types.js' */
import { byId } from './dom.js';

/** @type {(snapshot: Snapshot) => void} */
export function showCsal({ array }) {
  byId('csal').hidden = array.engine !== 'csal';
}
