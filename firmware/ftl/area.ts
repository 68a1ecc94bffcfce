import { Fifo } from '../platform/fifo.js';
import { BucketQueue } from './bucket-queue.js';

/** Levelling a young drive to less than this would cost more erases than it saves. */
const MIN_ERASE_SPREAD = 8;

/** Lines that are used and collected alike: the SLC, or one partition of main flash. */
export class Area {
  /** Its closed lines, by the slots that it takes to move what is valid in them. */
  readonly collectable: BucketQueue;
  retired = 0;
  lineCount = 0;
  totalErases = 0;
  private readonly erased: number[] = [];
  private readonly neverUsed = new Fifo<number>();

  /** `erases` is by line, for the whole drive. */
  constructor(
    private readonly erases: Int32Array,
    lineSlots: number,
  ) {
    this.collectable = new BucketQueue(erases.length, lineSlots);
  }

  get free(): number {
    return this.erased.length + this.neverUsed.length;
  }

  get nextNeverUsed(): number | undefined {
    return this.neverUsed.length > 0 ? this.neverUsed.peek() : undefined;
  }

  /** How far erase counts may lie apart. */
  get allowedSpread(): number {
    return Math.max(MIN_ERASE_SPREAD, this.totalErases / this.lineCount / 2);
  }

  add(line: number): void {
    (this.erases[line] > 0 ? this.erased : this.neverUsed).push(line);
  }

  /**
   * The least worn free line, or for cold data the most worn. Lines that were never used wait until the
   * others are as worn as the spread allows, so that the file stays sparse.
   */
  choose(forColdData: boolean): number {
    const { erased, erases, neverUsed } = this;
    if (erased.length === 0) return neverUsed.peek();
    const sign = forColdData ? -1 : 1;
    const best = erased.reduce((a, b) => (sign * erases[b] < sign * erases[a] ? b : a));
    return !forColdData && neverUsed.length > 0 && erases[best] >= this.allowedSpread
      ? neverUsed.peek()
      : best;
  }

  /** The line is the one that `choose` gave. */
  take(line: number): void {
    if (this.erases[line] === 0) this.neverUsed.shift();
    else this.erased.splice(this.erased.indexOf(line), 1);
  }
}
