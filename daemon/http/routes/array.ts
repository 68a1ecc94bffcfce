import { z } from 'zod';
import type { Admin } from '../../admin/admin.js';
import { HttpError } from '../problem.js';
import { type Route, route } from '../route.js';
import { arraySchema, stripeMapSchema } from '../schemas/array.js';
import { eventSchema } from '../schemas/records.js';
import { rangeQuery, stripesQuery } from '../schemas/requests.js';
import { sampleSchema, statsSchema } from '../schemas/stats.js';

export function arrayRoutes({ array, nbd, events, history }: Admin): Route[] {
  return [
    route({
      method: 'GET',
      path: '/healthz',
      name: 'getHealth',
      summary: '200 while NBD accepts clients, else 503',
      open: true,
      response: z.object({ status: z.literal('ok') }),
      handle() {
        if (nbd.accepting) return { status: 'ok' as const };
        throw new HttpError(503, 'the array is recovering or stopping', { 'retry-after': '1' });
      },
    }),
    route({
      method: 'GET',
      path: '/v1/array',
      name: 'getArray',
      summary: "The array's state, geometry and last recovery",
      response: arraySchema,
      handle: () => array.status(),
    }),
    route({
      method: 'GET',
      path: '/v1/stripes',
      name: 'getStripes',
      summary: 'The states of the stripes in order, folded into cells',
      query: stripesQuery,
      response: stripeMapSchema,
      handle: ({ query }) => array.stripeMap(query.maxCells),
    }),
    route({
      method: 'GET',
      path: '/v1/stats',
      name: 'getStats',
      summary: 'Counters since the daemon started',
      response: statsSchema,
      handle: () => array.stats(),
    }),
    route({
      method: 'GET',
      path: '/v1/stats/history',
      name: 'listSamples',
      summary: 'What happened in each interval, oldest first',
      query: rangeQuery,
      response: z.array(sampleSchema),
      handle: ({ query }) => history.list(query),
    }),
    route({
      method: 'GET',
      path: '/v1/events',
      name: 'listEvents',
      summary: 'Changes of state, oldest first',
      query: rangeQuery,
      response: z.array(eventSchema),
      handle: ({ query }) => events.list(query),
    }),
  ];
}
