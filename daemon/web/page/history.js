/** @import { Sample } from './types.js' */
import { request } from './api.js';

/** The most that one request may ask for. */
const MAX_SAMPLES = 3600;

/** @type {(sample: Sample) => number} */
export const secondsOf = (sample) => Date.parse(sample.time) / 1000;

/** @type {(query: string) => Promise<Sample[]>} */
const fetchSamples = (query) => request(`v1/stats/history?${query}`);

/** @type {(samples: Sample[], spanSeconds: number) => Sample[]} */
export function within(samples, spanSeconds) {
  const newest = samples.at(-1);
  return newest ? samples.filter((sample) => secondsOf(sample) > secondsOf(newest) - spanSeconds) : [];
}

/** @type {(samples: Sample[], amount: (sample: Sample) => number) => number} */
export function perSecond(samples, amount) {
  const seconds = samples.reduce((sum, sample) => sum + sample.intervalMs / 1000, 0);
  return seconds === 0 ? 0 : samples.reduce((sum, sample) => sum + amount(sample), 0) / seconds;
}

/** Follows the daemon's samples, fetching only the new ones. */
export class History {
  /** @type {Sample[]} */
  #samples = [];
  #spanSeconds = 0;

  /**
   * @param {number} spanSeconds
   * @returns {Promise<Sample[]>}
   */
  async follow(spanSeconds) {
    const continued = spanSeconds === this.#spanSeconds ? await this.#continued() : undefined;
    this.#samples = within(continued ?? (await this.#reloaded(spanSeconds)), spanSeconds).slice(-MAX_SAMPLES);
    this.#spanSeconds = spanSeconds;
    return this.#samples;
  }

  /**
   * A daemon that was killed, or that serves another array, reuses ids. So the last sample is asked for again.
   * @returns {Promise<Sample[] | undefined>}
   */
  async #continued() {
    const last = this.#samples.at(-1);
    if (last === undefined) return undefined;
    const [overlap, ...fresh] = await fetchSamples(`after=${last.id - 1}&limit=${MAX_SAMPLES}`);
    return overlap?.time === last.time ? [...this.#samples, ...fresh] : undefined;
  }

  /**
   * @param {number} spanSeconds
   * @returns {Promise<Sample[]>}
   */
  async #reloaded(spanSeconds) {
    const newest = await fetchSamples('limit=10');
    if (newest.length === 0) return [];
    const intervalMs = Math.min(...newest.map((sample) => sample.intervalMs));
    return fetchSamples(`limit=${Math.min(MAX_SAMPLES, Math.ceil((spanSeconds * 1000) / intervalMs))}`);
  }
}
