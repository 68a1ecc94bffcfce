/** Serves the dashboard's files. They hold no data, so they need no token; the page asks for it. */
import { readdir, readFile } from 'node:fs/promises';
import { createRequire } from 'node:module';
import { extname, join } from 'node:path';
import { fileURLToPath } from 'node:url';
import type { FastifyInstance } from 'fastify';

const PAGE_FOLDER = fileURLToPath(new URL('page', import.meta.url));
const UPLOT_FILES = ['uPlot.iife.min.js', 'uPlot.min.css'];

const CONTENT_TYPES: Record<string, string> = {
  '.html': 'text/html; charset=utf-8',
  '.js': 'text/javascript; charset=utf-8',
  '.css': 'text/css; charset=utf-8',
  '.svg': 'image/svg+xml',
};

/** Trusted Types make the browser refuse to parse any string as HTML, so users' text stays text. */
const CONTENT_SECURITY_POLICY = [
  "default-src 'none'",
  "script-src 'self'",
  "style-src 'self'",
  "img-src 'self'",
  "connect-src 'self'",
  "base-uri 'none'",
  "form-action 'none'",
  "frame-ancestors 'none'",
  "require-trusted-types-for 'script'",
  "trusted-types 'none'",
].join('; ');

/** By URL. Each file gets a route of its own, so no request ever becomes a path. */
async function listFiles(): Promise<[url: string, path: string][]> {
  const { resolve } = createRequire(import.meta.url);
  const names = (await readdir(PAGE_FOLDER)).filter((name) => extname(name) in CONTENT_TYPES);
  return [
    ...names.map((name): [string, string] => [
      name === 'index.html' ? '/' : `/dashboard/${name}`,
      join(PAGE_FOLDER, name),
    ]),
    ...UPLOT_FILES.map((name): [string, string] => [`/dashboard/${name}`, resolve(`uplot/dist/${name}`)]),
  ];
}

export async function registerDashboard(app: FastifyInstance): Promise<void> {
  for (const [url, path] of await listFiles()) {
    // Read now: an upgrade under a running daemon must not give it a page for another API.
    const body = await readFile(path);
    app.get(url, { config: { open: true } }, (_request, reply) =>
      reply
        .type(CONTENT_TYPES[extname(path)])
        .headers({ 'content-security-policy': CONTENT_SECURITY_POLICY, 'cache-control': 'no-cache' })
        .send(body),
    );
  }
}
