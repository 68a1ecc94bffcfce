import type { Flash } from './flash.js';
import { LineState, SlotState } from './lines.js';
import type { WriteStream } from './write-stream.js';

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

/** How valid slots move: one by one, or with the rest of their logical page. */
export interface Relocation {
  /** Moves this slot, and maybe others of its line, into the stream's `room`. Returns the slots taken there. */
  relocate(slot: number, room: number, stream: WriteStream, policy: Pick<MovePolicy, 'count'>): number;
}

/** Empties one line after another into main flash, a slice at a time. An empty line retires itself. */
export class LineMover {
  private victim = -1;
  private cursor = 0;

  constructor(
    private readonly flash: Flash,
    private readonly relocation: Relocation,
    private readonly stream: WriteStream,
    private readonly policy: MovePolicy,
  ) {}

  get wantsTurn(): boolean {
    return this.hasVictim() || this.policy.isNeeded();
  }

  /** Returns the slots moved; 0 if there is nothing to do, or no room to do it. */
  move(budget: number): number {
    const { slotState } = this.flash.lines;
    if (this.flash.timing) this.flash.timing.free = !this.policy.takesTime;
    let moved = 0;
    while (moved < budget && (this.hasVictim() || this.chooseVictim())) {
      const room = Math.min(this.policy.room(this.stream), budget - moved);
      if (room === 0) break;
      while (slotState[this.cursor] === SlotState.invalid) this.cursor++;
      moved += this.relocation.relocate(this.cursor, room, this.stream, this.policy);
    }
    return moved;
  }

  hasVictim(): boolean {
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
}
