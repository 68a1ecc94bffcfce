/** The keys of the `csal` engine. */
import { type ArraySpec, CSAL_SPEC_DEFAULTS, DEFAULT_TUNING, type Tuning } from '../../src/index.js';
import type { Config } from './load.js';
import { boolean, decimal, oneOf } from './values.js';

export const CSAL_SETTINGS = {
  'csal.backend': oneOf('zns', 'block').optional(),
  'csal.cachePercent': decimal.optional(),
  'csal.isolateVolumes': boolean.optional(),
};

/** The QLC drive, where no profile is named. */
export function defaultCsalProfile({ settings }: Config): string {
  return settings['csal.backend'] === 'block' ? 'qlc' : 'qlc-zns';
}

export function csalSpecOf({ settings }: Config, _profile: ArraySpec['profile']): ArraySpec['csal'] {
  return { cachePercent: settings['csal.cachePercent'] ?? CSAL_SPEC_DEFAULTS.cachePercent };
}

/** Each key that is fixed at creation, as it was given and as the array has it. */
export function fixedCsalKeys(
  { settings }: Config,
  { csal, profile }: ArraySpec,
): [string, string | number | undefined, string | number][] {
  if (csal === undefined) return [];
  return [
    ['csal.backend', settings['csal.backend'], profile.maxOpenZones > 0 ? 'zns' : 'block'],
    ['csal.cachePercent', settings['csal.cachePercent'], csal.cachePercent],
  ];
}

export function csalTuningOf({ settings }: Config): Tuning['csal'] {
  return { isolateVolumes: settings['csal.isolateVolumes'] ?? DEFAULT_TUNING.csal.isolateVolumes };
}
