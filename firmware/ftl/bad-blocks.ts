// Failing flash (section 7.2.1 of the batch I/O paper).
//
// A block that fails a program takes no more pages, and stays in its line until that is erased. Then, or
// when it fails an erase, a spare block takes its place, so lines stay whole and GC's room never shrinks.
// The failure that claims the last spare wears the drive out.

import type { BadBlock, NandImage } from '../nand/image.js';
import { Random } from '../platform/random.js';
import type { FlashCounters } from './counters.js';

const SLC_ENDURANCE_FACTOR = 10;
/** Each block lasts up to this share longer than its rating. */
const ENDURANCE_SPREAD = 1 / 4;

export class BadBlocks {
  /** Injected: so many of the next programs and erases fail. */
  readonly failing = { programs: 0, erases: 0 };
  private count = 0;
  private readonly byLine = new Map<number, BadBlock[]>();

  /** `erases` is by line. */
  constructor(
    private readonly image: NandImage,
    private readonly enduranceCycles: number,
    private readonly erases: Int32Array,
    private readonly counters: FlashCounters,
  ) {
    for (const block of image.readBadBlocks()) this.remember(block);
  }

  get size(): number {
    return this.count;
  }

  get isWornOut(): boolean {
    return this.count > 0 && !this.hasSpare;
  }

  /** False if every page of the line is sure to be programmed, so that none need be asked about. */
  isAtRisk(line: number): boolean {
    return this.failing.programs > 0 || this.erases[line] >= this.ratingOf(line) || this.holdsBadBlock(line);
  }

  holdsBadBlock(line: number): boolean {
    return this.byLine.get(line)?.some((block) => block.erases === this.erases[line]) ?? false;
  }

  /** Whether the slot's block has failed already, so that its page must be passed over. */
  isBad(slot: number): boolean {
    const line = this.image.lineOf(slot);
    return this.latestFailure(line, this.image.blockOf(slot))?.erases === this.erases[line];
  }

  /** Tries to program the slot's page. If that fails, its block is bad from now on. */
  failsProgram(slot: number, mayInject = true): boolean {
    if (!this.fails('programs', this.image.lineOf(slot), this.image.blockOf(slot), mayInject)) return false;
    this.counters.programFailures++;
    return true;
  }

  /** Called before the line's erase count rises. */
  erase(line: number): void {
    if (this.failing.erases === 0 && this.erases[line] < this.ratingOf(line)) return;
    for (let die = 0; die < this.image.geometry.dies; die++) {
      if (this.latestFailure(line, die)?.erases === this.erases[line]) continue;
      if (this.fails('erases', line, die)) this.counters.eraseFailures++;
    }
  }

  private get hasSpare(): boolean {
    return this.count < this.image.geometry.spareBlocks;
  }

  private fails(operation: 'programs' | 'erases', line: number, die: number, mayInject = true): boolean {
    const isInjected = mayInject && this.failing[operation] > 0;
    if (!this.hasSpare || !(isInjected || this.diesOfAge(operation, line, die))) return false;
    const block = { line, die, erases: this.erases[line] };
    this.image.writeBadBlock(this.count, block);
    this.remember(block);
    if (isInjected) this.failing[operation]--;
    return true;
  }

  /** A block's life span, and the operation that ends it, follow from the drive's serial number. */
  private diesOfAge(operation: 'programs' | 'erases', line: number, die: number): boolean {
    const born = (this.latestFailure(line, die)?.erases ?? -1) + 1;
    const fate = new Random(this.image.serial ^ Math.imul(line * this.image.geometry.dies + die, born + 1));
    const cycles = Math.floor(this.ratingOf(line) * (1 + ENDURANCE_SPREAD * fate.fraction()));
    return this.erases[line] - born >= cycles && (operation === 'erases' || fate.below(2) === 0);
  }

  private ratingOf(line: number): number {
    return this.enduranceCycles * (line < this.image.geometry.slcLines ? SLC_ENDURANCE_FACTOR : 1);
  }

  private latestFailure(line: number, die: number): BadBlock | undefined {
    return this.byLine.get(line)?.findLast((block) => block.die === die);
  }

  private remember(block: BadBlock): void {
    this.byLine.set(block.line, [...(this.byLine.get(block.line) ?? []), block]);
    this.count++;
  }
}
