import { z } from 'zod';
import type { Admin } from '../../admin/admin.js';
import { type Route, route } from '../route.js';

export function metricsRoute(admin: Admin): Route {
  return route({
    method: 'GET',
    path: '/metrics',
    name: 'getMetrics',
    summary: "Counters and gauges in Prometheus's text format",
    contentType: 'text/plain; version=0.0.4; charset=utf-8',
    response: z.string(),
    // prom-client is slow to load, and most daemons are never scraped.
    handle: async () => (await import('../metrics.js')).renderMetrics(admin),
  });
}
