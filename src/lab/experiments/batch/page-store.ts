// Stands in for the paper's Bw-tree (section 8.1): pages of 4 KiB, a cache of some of them, and a write
// buffer of 1 MiB. It takes no time itself.

import { BLOCK_BYTES, Lru, MAX_BATCH_BYTES, Random } from '../../../../firmware/index.js';
import { BATCH_REQUESTS, type Request, requestOf, zipf } from '../../workload.js';

/** YCSB's. */
const ZIPF_EXPONENT = 0.99;
/** Of each cycle of operations, one is of the rarer kind. */
const CYCLE = 20;

export type Mix = 'read-heavy' | 'write-heavy';

export class PageStore {
  private readonly draw: () => number;
  private readonly cache = new Lru<number, true>();
  private readonly writeBuffer = new Set<number>();

  constructor(
    private readonly pages: number,
    seed: number,
  ) {
    this.draw = zipf(pages, ZIPF_EXPONENT, new Random(seed));
  }

  /** The requests of so many operations. An update reads its page too, unless that is cached. */
  *run(mix: Mix, cachePercent: number, operations: number): Generator<Request[]> {
    const { cache, writeBuffer } = this;
    const requests: Request[] = [];
    for (let done = 0; done < operations; done++) {
      const page = this.draw();
      if (!cache.get(page)) {
        if (!writeBuffer.has(page)) requests.push(requestOf('read', page * BLOCK_BYTES, BLOCK_BYTES));
        cache.set(page, true);
        this.evictDownTo((this.pages * cachePercent) / 100);
      }
      if ((done % CYCLE === 0) === (mix === 'read-heavy')) writeBuffer.add(page);
      if (writeBuffer.size * BLOCK_BYTES === MAX_BATCH_BYTES) {
        for (const updated of writeBuffer)
          requests.push(requestOf('write', updated * BLOCK_BYTES, BLOCK_BYTES));
        writeBuffer.clear();
      }
      if (requests.length >= BATCH_REQUESTS) yield requests.splice(0);
    }
    yield requests;
  }

  private evictDownTo(pages: number): void {
    for (const [oldest] of this.cache) {
      if (this.cache.size <= pages) return;
      this.cache.delete(oldest);
    }
  }
}
