import type { Stats } from '../../src/index.js';
import { csalVolumeCounters } from './schemas/csal.js';
import type { Scrape } from './scrape.js';

export function addCsal(scrape: Scrape, { cache, mapCache, volumes }: NonNullable<Stats['csal']>): void {
  scrape.gauge('csal_cache_capacity_bytes', 'Size of the write cache', cache.capacityBytes);
  scrape.gauge('csal_cache_used_bytes', 'Part of the write cache that is taken', cache.usedBytes);
  scrape.gauge(
    'csal_map_cache_capacity_bytes',
    'Memory that pages of the map may take',
    mapCache.capacityBytes,
  );
  scrape.gauge('csal_map_cache_used_bytes', 'Memory that pages of the map take', mapCache.usedBytes);
  scrape.counters(
    'csal_volume',
    csalVolumeCounters,
    volumes.map((volume) => [{ volume: volume.name }, volume]),
  );
}
