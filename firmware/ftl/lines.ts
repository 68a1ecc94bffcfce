import type { NandImage } from '../nand/image.js';
import { assert } from '../platform/assert.js';
import { Fifo } from '../platform/fifo.js';
import { BucketQueue } from './bucket-queue.js';

/**
 * free → open → closed → (victim →) retired → free
 *
 * A retired line holds nothing valid, but is erased only after a sync has made durable whatever
 * superseded its contents.
 */
export const LineState = { free: 0, open: 1, closed: 2, victim: 3, retired: 4 } as const;
export const SlotState = { invalid: 0, valid: 1, transient: 2 } as const;
export type SlotState = (typeof SlotState)[keyof typeof SlotState];

/** SLC or main flash. */
export class Area {
  private readonly erased = new Fifo<number>();
  /** Used last, so that the file stays sparse. */
  private readonly neverUsed = new Fifo<number>();
  retired = 0;

  get free(): number {
    return this.erased.length + this.neverUsed.length;
  }

  add(line: number, erases: number): void {
    (erases > 0 ? this.erased : this.neverUsed).push(line);
  }

  peek(): number {
    return this.nextSource().peek();
  }

  take(): number {
    return this.nextSource().shift();
  }

  private nextSource(): Fifo<number> {
    return this.erased.length > 0 ? this.erased : this.neverUsed;
  }
}

/** The state of every line and slot. */
export class Lines {
  readonly slc = new Area();
  readonly main = new Area();
  readonly state: Uint8Array;
  readonly slotState: Uint8Array;
  /** Valid slots of each line, the transient ones included. */
  readonly valid: Int32Array;
  readonly transient: Int32Array;
  readonly erases: Int32Array;
  readonly openVersion: Float64Array;
  /** No tag in the line has a higher generation. */
  readonly newestGeneration: Float64Array;
  /** The closed lines of main flash. */
  readonly collectable: BucketQueue;
  /** In the order of their retirement. */
  readonly retired = new Fifo<number>();
  readonly slcCount: number;

  constructor(private readonly image: NandImage) {
    const count = image.lineCount;
    this.slcCount = image.geometry.slcLines;
    this.state = new Uint8Array(count);
    this.slotState = new Uint8Array(count * image.lineSlots);
    this.valid = new Int32Array(count);
    this.transient = new Int32Array(count);
    this.erases = new Int32Array(count);
    this.openVersion = new Float64Array(count);
    this.newestGeneration = new Float64Array(count);
    this.collectable = new BucketQueue(count, image.lineSlots);
  }

  areaOf(line: number): Area {
    return line < this.slcCount ? this.slc : this.main;
  }

  open(area: Area, stream: number, openVersion: number): number {
    const line = area.peek();
    this.image.writeEntry(line, { openVersion, erases: this.erases[line], stream });
    this.state[area.take()] = LineState.open;
    this.openVersion[line] = openVersion;
    this.newestGeneration[line] = Number.POSITIVE_INFINITY;
    return line;
  }

  close(line: number): void {
    this.state[line] = LineState.closed;
    if (this.valid[line] === 0) this.retire(line);
    else if (line >= this.slcCount) this.collectable.insert(line, this.valid[line]);
  }

  makeVictim(line: number): void {
    if (line >= this.slcCount) this.collectable.remove(line);
    this.state[line] = LineState.victim;
  }

  validate(slot: number, state: SlotState): void {
    const line = this.image.lineOf(slot);
    this.slotState[slot] = state;
    this.valid[line]++;
    if (state === SlotState.transient) this.transient[line]++;
  }

  invalidate(slot: number): void {
    const line = this.image.lineOf(slot);
    if (this.slotState[slot] === SlotState.transient) this.transient[line]--;
    this.slotState[slot] = SlotState.invalid;
    const valid = --this.valid[line];
    const state = this.state[line];
    if (state === LineState.closed && line >= this.slcCount) {
      this.collectable.remove(line);
      if (valid > 0) this.collectable.insert(line, valid);
    }
    if (valid === 0 && state !== LineState.open) this.retire(line);
  }

  /** Returns the line. */
  eraseOldestRetired(): number {
    const line = this.retired.peek();
    this.erase(line);
    this.retired.shift();
    this.areaOf(line).retired--;
    return line;
  }

  erase(line: number): void {
    assert(this.valid[line] === 0, 'an erased line holds nothing valid');
    this.image.writeEntry(line, { openVersion: 0, erases: this.erases[line] + 1, stream: 0 });
    this.state[line] = LineState.free;
    this.areaOf(line).add(line, ++this.erases[line]);
  }

  private retire(line: number): void {
    this.state[line] = LineState.retired;
    this.retired.push(line);
    this.areaOf(line).retired++;
  }
}
