/** The keys of the `csal` engine. */
import { type ArraySpec, CSAL_SPEC_DEFAULTS, DEFAULT_TUNING, type Tuning } from '../../src/index.js';
import { UsageError } from '../errors.js';
import type { Config } from './load.js';
import { BLOCK_BYTES } from './size.js';
import { boolean, decimal, integer, oneOf, size } from './values.js';

/** The frames come out of the 2 GiB that the threads share. */
const MAX_MAP_CACHE_BYTES = 512 * 2 ** 20;
const PROFILE_OF_BACKEND = { zns: 'qlc-zns', block: 'qlc' } as const;

export const CSAL_SETTINGS = {
  'csal.backend': oneOf('zns', 'block').optional(),
  'csal.cachePercent': decimal.optional(),
  'csal.openZones': integer(1).optional(),
  'csal.mapCacheBytes': size(BLOCK_BYTES, MAX_MAP_CACHE_BYTES).optional(),
  'csal.isolateVolumes': boolean.optional(),
};

function backendOf({ maxOpenZones }: ArraySpec['profile']): keyof typeof PROFILE_OF_BACKEND {
  return maxOpenZones > 0 ? 'zns' : 'block';
}

/** The QLC drive, where no profile is named. */
export function defaultCsalProfile({ settings }: Config): string {
  return PROFILE_OF_BACKEND[settings['csal.backend'] ?? 'zns'];
}

export function csalSpecOf({ settings, sources }: Config, profile: ArraySpec['profile']): ArraySpec['csal'] {
  const backend = settings['csal.backend'];
  if (backend !== undefined && backend !== backendOf(profile)) {
    throw new UsageError(
      `${sources.get('csal.backend')} is ${backend}, but the drive ${profile.name} is ${backend === 'zns' ? 'not ' : ''}zoned; ` +
        `leave one of the two out, or use --profile ${PROFILE_OF_BACKEND[backend]} as it is`,
    );
  }
  return {
    cachePercent: settings['csal.cachePercent'] ?? CSAL_SPEC_DEFAULTS.cachePercent,
    openZones: settings['csal.openZones'] ?? CSAL_SPEC_DEFAULTS.openZones,
  };
}

/** Each key that is fixed at creation, as it was given and as the array has it. */
export function fixedCsalKeys(
  { settings }: Config,
  { csal, profile }: ArraySpec,
): [string, string | number | undefined, string | number][] {
  if (csal === undefined) return [];
  return [
    ['csal.backend', settings['csal.backend'], backendOf(profile)],
    ['csal.cachePercent', settings['csal.cachePercent'], csal.cachePercent],
    ['csal.openZones', settings['csal.openZones'], csal.openZones],
  ];
}

export function csalTuningOf({ settings }: Config): Tuning['csal'] {
  return {
    isolateVolumes: settings['csal.isolateVolumes'] ?? DEFAULT_TUNING.csal.isolateVolumes,
    mapCacheBytes: settings['csal.mapCacheBytes'] ?? DEFAULT_TUNING.csal.mapCacheBytes,
  };
}
