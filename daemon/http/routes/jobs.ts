import { z } from 'zod';
import type { Admin } from '../../admin/admin.js';
import { jobRoute, type Route, route } from '../route.js';
import { count, recoverySchema } from '../schemas/array.js';
import { jobSchema } from '../schemas/records.js';
import { idParams, powerCutBody, rangeQuery, waitQuery } from '../schemas/requests.js';

export function jobRoutes(admin: Admin): Route[] {
  const { array, jobs } = admin;
  return [
    jobRoute({
      path: '/v1/convert',
      name: 'convert',
      summary: 'Replace the backup copies of every stripe with parity',
      result: z.object({ conversions: count }),
      start: () => jobs.start('convert', (progress) => array.convert(progress)),
    }),
    jobRoute({
      path: '/v1/gc',
      name: 'collectGarbage',
      summary: 'Collect the stripes that are at least half garbage',
      result: z.object({ freedStripes: count, movedBytes: count }),
      start: () => jobs.start('gc', (progress) => array.collectGarbage(progress)),
    }),
    jobRoute({
      path: '/v1/checkpoint',
      name: 'checkpoint',
      summary: 'Save the maps, so that the next start scans less',
      result: z.object({ pages: count, bytes: count }),
      start: () => jobs.start('checkpoint', (progress) => array.checkpoint(progress)),
    }),
    jobRoute({
      path: '/v1/scrub',
      name: 'scrub',
      summary: 'Verify data, backups and parity, and repair them',
      result: z.object({ scannedBytes: count, repairedBlocks: count, lostBlocks: count }),
      start: () => admin.scrub(),
    }),
    jobRoute({
      path: '/v1/power-cut',
      name: 'cutPower',
      summary: 'Drop NBD connections and volatile state, then recover',
      body: powerCutBody,
      result: recoverySchema.extend({ droppedBytes: count, seed: count }),
      start: ({ body }) => admin.powerCut(body.seed),
    }),
    route({
      method: 'GET',
      path: '/v1/jobs',
      name: 'listJobs',
      summary: 'Running and ended jobs, oldest first',
      query: rangeQuery,
      response: z.array(jobSchema),
      handle: ({ query }) => jobs.list(query),
    }),
    route({
      method: 'GET',
      path: '/v1/jobs/:id',
      name: 'getJob',
      summary: 'One job',
      params: idParams,
      query: waitQuery,
      response: jobSchema,
      async handle({ params, query }) {
        const { job, ended } = jobs.find(params.id);
        if (query.wait) await ended;
        return job;
      },
    }),
  ];
}
