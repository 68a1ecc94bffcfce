import type { Histogram } from 'hdr-histogram-js';

/** As in a histogram of two significant digits: a value keeps its highest 8 bits. */
const KEPT_BITS = 8;
const HALF = 2 ** (KEPT_BITS - 1);
const MAX_VALUE = 2 ** 31 - 1;

/** Counts values ahead of a histogram, which takes a logarithm and a power for each. */
export class LatencyTally {
  private readonly counts = new Float64Array((33 - KEPT_BITS) * HALF);
  private isEmpty = true;

  constructor(private readonly histogram: Histogram) {}

  record(value: number): void {
    if (value > MAX_VALUE) {
      this.histogram.recordValue(value);
      return;
    }
    const shift = Math.max(0, 32 - KEPT_BITS - Math.clz32(value));
    this.counts[shift * HALF + (value >> shift)]++;
    this.isEmpty = false;
  }

  /** The histogram, brought up to date. */
  settle(): Histogram {
    const { counts, histogram } = this;
    if (this.isEmpty) return histogram;
    for (let index = 0; index < counts.length; index++) {
      const shift = Math.max(0, Math.floor(index / HALF) - 1);
      if (counts[index] > 0) histogram.recordValueWithCount((index - shift * HALF) << shift, counts[index]);
    }
    counts.fill(0);
    this.isEmpty = true;
    return histogram;
  }
}
