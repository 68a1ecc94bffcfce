import { type Geometry, lineSlots } from '../nand/geometry.js';
import type { Profile } from '../nand/profiles.js';
import { FlashTiming } from '../nand/timing.js';

/** Spreads any run of lines evenly over the dies. */
const GOLDEN_SHARE = (Math.sqrt(5) - 1) / 2;

/** Each line begins at another die. Otherwise zones that fill at the same pace would all queue for the same few. */
export class StaggeredTiming extends FlashTiming {
  constructor(
    profile: Profile,
    private readonly shape: Geometry,
    holdsCompletions: boolean,
  ) {
    super(profile, shape, holdsCompletions);
  }

  override read(slot: number, count: number): void {
    super.read(this.shifted(slot), count);
  }

  override program(slot: number): number {
    return super.program(this.shifted(slot));
  }

  private shifted(slot: number): number {
    const { dies, slotsPerPage } = this.shape;
    const line = Math.floor(slot / lineSlots(this.shape));
    return slot + Math.floor(((line * GOLDEN_SHARE) % 1) * dies) * slotsPerPage;
  }
}
