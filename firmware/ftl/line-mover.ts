import { BLOCK_BYTES, BlockStatus } from '../commands/protocol.js';
import { Oob, oobWord, SlotFlag } from '../nand/oob.js';
import { readWide } from '../platform/words.js';
import type { DeallocationBitmap } from './deallocation-bitmap.js';
import type { Flash } from './flash.js';
import { LineState, SlotState } from './lines.js';
import type { SlotReader } from './slot-reader.js';
import type { WriteStream } from './write-stream.js';

const FLAGS_BY_STATUS = {
  [BlockStatus.ok]: 0,
  [BlockStatus.unmapped]: 0,
  [BlockStatus.unreadable]: SlotFlag.poisoned,
  [BlockStatus.corrupt]: SlotFlag.poisoned | SlotFlag.untagged,
} as const;

/** What sets SLC eviction and GC apart. */
export interface MovePolicy {
  /** Whether a further line should be emptied. */
  isNeeded(): boolean;
  /** A closed line, or -1. */
  pickVictim(): number;
  /** Slots that may be appended to the stream now. */
  room(stream: WriteStream): number;
  count(bytes: number, transient: boolean): void;
  readonly takesTime: boolean;
}

/** Empties one line after another into main flash, a slice at a time. An empty line retires itself. */
export class LineMover {
  private victim = -1;
  private cursor = 0;

  constructor(
    private readonly flash: Flash,
    private readonly reader: SlotReader,
    private readonly bitmap: DeallocationBitmap,
    private readonly stream: WriteStream,
    private readonly policy: MovePolicy,
  ) {}

  get wantsTurn(): boolean {
    return this.hasVictim() || this.policy.isNeeded();
  }

  /** Returns the slots moved; 0 if there is nothing to do, or no room to do it. */
  move(budget: number): number {
    const { slotState } = this.flash.lines;
    const { lineSlots } = this.flash.image;
    if (this.flash.timing) this.flash.timing.free = !this.policy.takesTime;
    let moved = 0;
    while (moved < budget && (this.hasVictim() || this.chooseVictim())) {
      const room = Math.min(this.policy.room(this.stream), budget - moved);
      if (room === 0) break;
      while (slotState[this.cursor] === SlotState.invalid) this.cursor++;
      const end = Math.min(this.cursor + room, (this.victim + 1) * lineSlots);
      let run = 1;
      while (this.cursor + run < end && slotState[this.cursor + run] !== SlotState.invalid) run++;
      this.reader.fetch(this.cursor, run, this.stream.nextAddress);
      for (let index = 0; index < run; index++) this.appendFetched(this.cursor++);
      moved += run;
    }
    return moved;
  }

  private hasVictim(): boolean {
    if (this.victim >= 0 && this.flash.lines.state[this.victim] !== LineState.victim) this.victim = -1;
    return this.victim >= 0;
  }

  private chooseVictim(): boolean {
    this.victim = this.policy.isNeeded() ? this.policy.pickVictim() : -1;
    if (this.victim < 0) return false;
    this.flash.lines.makeVictim(this.victim);
    this.cursor = this.victim * this.flash.image.lineSlots;
    return true;
  }

  /** Rot in the data is carried along with its guard, for the host to find. */
  private appendFetched(slot: number): void {
    const { flash, stream } = this;
    const status = this.reader.check(slot, stream.nextAddress, undefined);
    const oob = oobWord(stream.nextAddress);
    const lba = status === BlockStatus.corrupt ? flash.lbaOf(slot) : flash.memory.words[oob + Oob.lba];
    if (this.bitmap.isPage(lba)) {
      this.bitmap.writePage(lba, stream);
      return;
    }
    const transient = flash.lines.slotState[slot] === SlotState.transient;
    let flags: number = FLAGS_BY_STATUS[status];
    if (transient) flags |= SlotFlag.transient;
    if (readWide(flash.memory.words, oob + Oob.version) <= flash.durableVersion)
      flags |= SlotFlag.copyOfDurable;
    stream.append(lba, flags);
    this.policy.count(BLOCK_BYTES, transient);
  }
}
