// A medium in RAM that gives back every byte it was given, but takes no room for zeroes.
//
// Traces hold no data, so the lab writes zeroes, and a drive's image is empty but for a 64-byte OOB
// after each block. A frame with at most one cell that is not zero is kept as that cell alone.

import type { Medium } from '../../firmware/index.js';

const FRAME_BYTES = 4096;
const CELL_BYTES = 64;
const CELL_WORDS = CELL_BYTES / 4;
const FRAME_CELLS = FRAME_BYTES / CELL_BYTES;
const GROUP_FRAMES = 256;
const NO_CELL = -1;
const MANY_CELLS = -2;
const ZEROES = new Uint8Array(2 * FRAME_BYTES);

class Group {
  /** Of each frame, the cell that is kept. */
  readonly places = new Int8Array(GROUP_FRAMES).fill(NO_CELL);
  readonly cells = new Int32Array(GROUP_FRAMES * CELL_WORDS);
  readonly cellBytes = new Uint8Array(this.cells.buffer);
  /** The frames that have `MANY_CELLS`. */
  readonly frames = new Map<number, Uint8Array>();
}

/** `fill` is a plain memcpy, where `set` goes through shared memory piecemeal. */
function copy(from: Uint8Array, into: Uint8Array, at: number, length: number): void {
  Buffer.from(into.buffer, into.byteOffset + at, length).fill(from);
}

function findOnlyCell(words: Int32Array, frameWord: number): number {
  let found = NO_CELL;
  for (let cell = 0; cell < FRAME_CELLS; cell++) {
    let bits = 0;
    for (let at = frameWord + cell * CELL_WORDS, end = at + CELL_WORDS; at < end; at += 8) {
      bits |= words[at] | words[at + 1] | words[at + 2] | words[at + 3];
      bits |= words[at + 4] | words[at + 5] | words[at + 6] | words[at + 7];
    }
    if (bits === 0) continue;
    if (found !== NO_CELL) return MANY_CELLS;
    found = cell;
  }
  return found;
}

export class SparseMedium implements Medium {
  private readonly groups = new Map<number, Group>();
  private readonly scratch = new Int32Array(FRAME_BYTES / 4);
  private readonly scratchBytes = new Uint8Array(this.scratch.buffer);
  private size = 0;

  /** `onGrowth` hears of the bytes of RAM that it takes or frees, and may throw. */
  constructor(private readonly onGrowth: (bytes: number) => void) {}

  sizeBytes(): number {
    return this.size;
  }

  read(into: Uint8Array, at: number, length: number, position: number): void {
    copy(ZEROES, into, at, length);
    const end = position + length;
    for (let frame = Math.floor(position / FRAME_BYTES); frame * FRAME_BYTES < end; frame++) {
      const group = this.groups.get(Math.floor(frame / GROUP_FRAMES));
      const index = frame % GROUP_FRAMES;
      if (!group || group.places[index] === NO_CELL) continue;
      const place = group.places[index];
      const whole = place === MANY_CELLS ? group.frames.get(index) : undefined;
      // Where the kept bytes begin, and the part of them that is wanted.
      const start = frame * FRAME_BYTES + (whole ? 0 : place * CELL_BYTES);
      const first = Math.max(0, position - start);
      const last = Math.min(whole ? FRAME_BYTES : CELL_BYTES, end - start);
      const target = at + (start - position);
      if (whole) {
        copy(whole.subarray(first, last), into, target + first, last - first);
      } else {
        for (let byte = first; byte < last; byte++)
          into[target + byte] = group.cellBytes[index * CELL_BYTES + byte];
      }
    }
  }

  write(from: Uint8Array, at: number, length: number, position: number): void {
    const words = new Int32Array(from.buffer, 0, Math.floor(from.buffer.byteLength / 4));
    for (let done = 0; done < length; ) {
      const within = (position + done) % FRAME_BYTES;
      const frame = (position + done - within) / FRAME_BYTES;
      const count = Math.min(length - done, FRAME_BYTES - within);
      const address = from.byteOffset + at + done;
      if (count === FRAME_BYTES && address % 4 === 0) {
        this.keep(frame, words, address / 4);
      } else {
        this.read(this.scratchBytes, 0, FRAME_BYTES, frame * FRAME_BYTES);
        copy(from.subarray(at + done, at + done + count), this.scratchBytes, within, count);
        this.keep(frame, this.scratch, 0);
      }
      done += count;
    }
  }

  sync(done: () => void): void {
    queueMicrotask(done);
  }

  reset(sizeBytes: number): void {
    this.size = sizeBytes;
  }

  private keep(frame: number, words: Int32Array, frameWord: number): void {
    const { places, cells, frames } = this.groupOf(frame);
    const index = frame % GROUP_FRAMES;
    const place = findOnlyCell(words, frameWord);
    if (place === MANY_CELLS) {
      if (places[index] !== MANY_CELLS) this.onGrowth(FRAME_BYTES);
      const whole = frames.get(index) ?? new Uint8Array(FRAME_BYTES);
      copy(new Uint8Array(words.buffer, frameWord * 4, FRAME_BYTES), whole, 0, FRAME_BYTES);
      frames.set(index, whole);
    } else if (places[index] === MANY_CELLS) {
      frames.delete(index);
      this.onGrowth(-FRAME_BYTES);
    }
    places[index] = place;
    for (let word = 0; place >= 0 && word < CELL_WORDS; word++) {
      cells[index * CELL_WORDS + word] = words[frameWord + place * CELL_WORDS + word];
    }
  }

  private groupOf(frame: number): Group {
    const key = Math.floor(frame / GROUP_FRAMES);
    let group = this.groups.get(key);
    if (!group) {
      group = new Group();
      this.onGrowth(group.cells.byteLength);
      this.groups.set(key, group);
    }
    return group;
  }
}
