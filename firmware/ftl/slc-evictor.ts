import { RESERVED_LINES } from '../nand/geometry.js';
import type { Flash } from './flash.js';
import type { MovePolicy } from './line-mover.js';
import { LineState } from './lines.js';
import type { WriteStream } from './write-stream.js';

const TRANSIENT_FACTOR = 1;
/** Emptied lines wait for a sync, so eviction starts while this share of the SLC is still free. */
const FREE_SHARE = 1 / 3;

/**
 * Inferred from the prose of section 5.5 of the ScalaAFA paper: invalid pages make a block cheap to
 * evict, and transient ones make it worth waiting. The highest score goes first.
 */
export function evictionScore(invalid: number, transient: number): number {
  return invalid - TRANSIENT_FACTOR * transient;
}

/** Frees SLC by copying it to main flash, sparing backup copies that are about to die anyway. */
export class SlcEvictor implements MovePolicy {
  readonly takesTime: boolean;
  private readonly wantedFree: number;

  constructor(private readonly flash: Flash) {
    this.takesTime = flash.profile.evictionTakesTime;
    this.wantedFree = Math.ceil(flash.lines.slcCount * FREE_SHARE);
  }

  isNeeded(): boolean {
    const { slc } = this.flash.lines;
    return slc.free + slc.retired < this.wantedFree;
  }

  pickVictim(): number {
    const { state, valid, transient, openVersion, slcCount } = this.flash.lines;
    let best = -1;
    let bestScore = Number.NEGATIVE_INFINITY;
    for (let line = 0; line < slcCount; line++) {
      if (state[line] !== LineState.closed) continue;
      const score = evictionScore(this.flash.image.lineSlots - valid[line], transient[line]);
      if (score > bestScore || (score === bestScore && openVersion[line] < openVersion[best])) {
        best = line;
        bestScore = score;
      }
    }
    return best;
  }

  /** Once main flash is down to its reserve, even the open line belongs to GC. */
  room(stream: WriteStream): number {
    return stream.area.free < RESERVED_LINES ? 0 : stream.room(RESERVED_LINES);
  }

  count(bytes: number, transient: boolean): void {
    this.flash.counters.evictedBytes += bytes;
    if (transient) this.flash.counters.transientEvictedBytes += bytes;
  }
}
