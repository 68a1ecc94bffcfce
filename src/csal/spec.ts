import { z } from 'zod';

/** What is fixed when a `csal` array is created. Its QLC drive is the array's profile. */
export interface CsalSpec {
  /** The cache drive's size, as a share of the capacity. */
  cachePercent: number;
}

export const csalSpecSchema: z.ZodType<CsalSpec> = z.object({ cachePercent: z.number().min(1).max(100) });

export const CSAL_SPEC_DEFAULTS: Readonly<CsalSpec> = { cachePercent: 5 };

export interface CsalTuning {
  /** False mixes the volumes in the zones. */
  isolateVolumes: boolean;
}

export const DEFAULT_CSAL_TUNING: Readonly<CsalTuning> = { isolateVolumes: true };
