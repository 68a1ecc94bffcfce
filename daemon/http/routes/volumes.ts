import { z } from 'zod';
import type { Admin } from '../../admin/admin.js';
import { type Route, route } from '../route.js';
import { volumeSchema } from '../schemas/array.js';
import { createVolumeBody, growVolumeBody, nameParams } from '../schemas/requests.js';

export function volumeRoutes({ volumes }: Admin): Route[] {
  return [
    route({
      method: 'GET',
      path: '/v1/volumes',
      name: 'listVolumes',
      summary: 'The volumes, each an NBD export',
      response: z.array(volumeSchema),
      handle: () => volumes.list(),
    }),
    route({
      method: 'POST',
      path: '/v1/volumes',
      name: 'createVolume',
      summary: "Create a volume within the array's capacity",
      body: createVolumeBody,
      statuses: [201],
      response: volumeSchema,
      async handle({ body }, reply) {
        const volume = await volumes.create(body.name, body.sizeBytes);
        reply.header('location', `/v1/volumes/${encodeURIComponent(volume.name)}`);
        return volume;
      },
    }),
    route({
      method: 'GET',
      path: '/v1/volumes/:name',
      name: 'getVolume',
      summary: 'One volume',
      params: nameParams,
      response: volumeSchema,
      handle: ({ params }) => volumes.find(params.name),
    }),
    route({
      method: 'PATCH',
      path: '/v1/volumes/:name',
      name: 'growVolume',
      summary: 'Grow a volume; clients see the new size when they connect again',
      params: nameParams,
      body: growVolumeBody,
      response: volumeSchema,
      handle: ({ params, body }) => volumes.grow(params.name, body.sizeBytes),
    }),
    route({
      method: 'DELETE',
      path: '/v1/volumes/:name',
      name: 'deleteVolume',
      summary: 'Delete a volume with its data, and drop its clients',
      params: nameParams,
      statuses: [204],
      response: z.void(),
      handle: ({ params }) => volumes.delete(params.name),
    }),
  ];
}
