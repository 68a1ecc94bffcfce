import { z } from 'zod';
import type { Admin } from '../../admin/admin.js';
import { jobRoute, type Route, route } from '../route.js';
import { count, driveSchema, faultsSchema } from '../schemas/array.js';
import { faultsBody, idParams } from '../schemas/requests.js';

export function driveRoutes(admin: Admin): Route[] {
  return [
    route({
      method: 'GET',
      path: '/v1/drives',
      name: 'listDrives',
      summary: 'State, wear and SLC use of every drive',
      response: z.array(driveSchema),
      handle: () => admin.array.drives(),
    }),
    route({
      method: 'GET',
      path: '/v1/drives/:id',
      name: 'getDrive',
      summary: 'State, wear and SLC use of one drive',
      params: idParams,
      response: driveSchema,
      handle: ({ params }) => admin.drive(params.id),
    }),
    route({
      method: 'POST',
      path: '/v1/drives/:id/fail',
      name: 'failDrive',
      summary: 'Pull a drive',
      params: idParams,
      response: driveSchema,
      handle: ({ params }) => admin.failDrive(params.id),
    }),
    jobRoute({
      path: '/v1/drives/:id/replace',
      name: 'replaceDrive',
      summary: 'Put in a blank drive and rebuild it',
      params: idParams,
      result: z.object({ rebuiltBlocks: count, lostBlocks: count }),
      start: ({ params }) => admin.replaceDrive(params.id),
    }),
    route({
      method: 'POST',
      path: '/v1/drives/:id/faults',
      name: 'injectFaults',
      summary: 'Inject bit rot, unreadable blocks, program and erase failures, or slowness',
      params: idParams,
      body: faultsBody,
      response: faultsSchema.extend({ seed: count }),
      handle: ({ params, body }) => admin.injectFaults(params.id, body),
    }),
    route({
      method: 'DELETE',
      path: '/v1/drives/:id/faults',
      name: 'clearFaults',
      summary: 'End slowness, unreadable blocks and coming failures; rot stays until it is repaired',
      params: idParams,
      statuses: [204],
      response: z.void(),
      handle: ({ params }) => admin.clearFaults(params.id),
    }),
  ];
}
