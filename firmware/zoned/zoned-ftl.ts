import { Ftl, type SyncPoint } from '../ftl/ftl.js';

/** An FTL that can be asked to make a deallocation durable. */
export class ZonedFtl extends Ftl {
  private syncsBegun = 0;
  private syncsEnded = 0;
  private awaitedSync = 0;

  /** The number of the sync that will cover what has been done so far. */
  get nextSync(): number {
    return this.syncsBegun + 1;
  }

  get owesSync(): boolean {
    return this.syncsEnded < this.awaitedSync;
  }

  /** Whether that sync has ended. If not, it is brought about. */
  demandSync(sync: number): boolean {
    this.awaitedSync = Math.max(this.awaitedSync, sync);
    return this.syncsEnded >= sync;
  }

  override get wantsSync(): boolean {
    return this.owesSync || super.wantsSync;
  }

  override beginSync(): SyncPoint {
    const point = super.beginSync();
    this.syncsBegun++;
    return point;
  }

  override endSync(point: SyncPoint): void {
    this.syncsEnded = this.syncsBegun;
    super.endSync(point);
  }
}
