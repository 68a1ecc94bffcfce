import type { Stats } from '../../src/index.js';
import type { Scrape } from './scrape.js';

export function addCsal(scrape: Scrape, { cache }: NonNullable<Stats['csal']>): void {
  scrape.gauge('csal_cache_used_bytes', 'Part of the cache that is taken', cache.usedBytes);
}
