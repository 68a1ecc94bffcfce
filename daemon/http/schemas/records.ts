import { z } from 'zod';
import { JOB_KINDS } from '../../admin/jobs.js';
import { count } from './array.js';

export const jobSchema = z
  .object({
    id: count,
    kind: z.enum(JOB_KINDS),
    driveId: count.nullable().describe('The drive that a rebuild fills'),
    state: z.enum(['running', 'done', 'failed']),
    progress: z.number().min(0).max(1),
    result: (z.looseObject({}) as z.ZodType<object>).nullable(),
    error: z.string().nullable(),
    startedAt: z.iso.datetime(),
    endedAt: z.iso.datetime().nullable(),
  })
  .meta({ id: 'Job' });

export const eventSchema = z
  .object({
    id: count,
    time: z.iso.datetime(),
    kind: z.string(),
    severity: z.enum(['info', 'warning', 'error']),
    message: z.string(),
    driveId: count.optional(),
  })
  .meta({ id: 'Event' });
