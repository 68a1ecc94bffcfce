import type { Comparison } from './peers.js';
import { digits } from './report.js';
import { SERVERS } from './servers.js';

const COLOURS: Record<string, string> = {
  afad: '#0b5cad',
  'afad-process': '#7fb3e6',
  nbdkit: '#b8bec5',
  mirror: '#5d6670',
};
const WIDTH = 720;
const MARGIN = 16;
const BAR_LEFT = 200;
const BAR_WIDTH = 450;
const ROW = 18;

/** Bars per workload, each group scaled to its fastest server. The main workloads only, if any ran. */
export function chartOf(comparisons: Comparison[]): string {
  const main = comparisons.filter(({ target }) => target);
  const shapes: string[] = [];
  let y = MARGIN;
  for (const { title, servers } of main.length > 0 ? main : comparisons) {
    shapes.push(
      `<text x="${MARGIN}" y="${y + 12}"><tspan font-weight="bold">${title}</tspan> (MiB/s)</text>`,
    );
    y += ROW + 2;
    const fastest = Math.max(...Object.values(servers).map(({ median }) => median.mibPerSecond));
    for (const [name, { median }] of Object.entries(servers)) {
      const width = Math.round((BAR_WIDTH * median.mibPerSecond) / fastest);
      shapes.push(
        `<text x="${BAR_LEFT - 8}" y="${y + 11}" text-anchor="end">${SERVERS[name].title}</text>`,
        `<rect x="${BAR_LEFT}" y="${y}" width="${width}" height="${ROW - 4}" fill="${COLOURS[name]}"/>`,
        `<text x="${BAR_LEFT + width + 6}" y="${y + 11}">${digits(median.mibPerSecond)}</text>`,
      );
      y += ROW;
    }
    y += 10;
  }
  return `<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 ${WIDTH} ${y}" width="${WIDTH}" height="${y}" font-family="sans-serif" font-size="12" fill="#1f2328">
<title>Throughput of afad and its peers under fio</title>
<rect width="${WIDTH}" height="${y}" fill="#fff"/>
${shapes.join('\n')}
</svg>
`;
}
