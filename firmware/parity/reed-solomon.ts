// A systematic Reed-Solomon code over GF(2^8) modulo 0x11d.
//
// The parity rows are a Cauchy matrix whose columns are scaled so that row 0 is all ones, which
// makes Ptype 0 plain XOR. Every square submatrix of it is invertible, so any m losses can be
// solved. The Vandermonde rows that the paper names do not have that property for m above 3.

export const MAX_DATA_CHUNKS = 16;
export const MAX_PARITY_CHUNKS = 4;

const POWERS = new Uint8Array(510);
const LOGARITHMS = new Uint8Array(256);
for (let exponent = 0, power = 1; exponent < 255; exponent++) {
  POWERS[exponent] = POWERS[exponent + 255] = power;
  LOGARITHMS[power] = exponent;
  power = power & 0x80 ? (power << 1) ^ 0x11d : power << 1;
}

function multiply(a: number, b: number): number {
  return a === 0 || b === 0 ? 0 : POWERS[LOGARITHMS[a] + LOGARITHMS[b]];
}

function invert(a: number): number {
  return POWERS[255 - LOGARITHMS[a]];
}

/** The factor by which data chunk `chunk` enters parity `ptype`. */
export function parityFactor(ptype: number, chunk: number): number {
  const column = MAX_PARITY_CHUNKS + chunk;
  return multiply(column, invert(ptype ^ column));
}

/** Chunks 0 to k-1 are data, and chunk k+p is parity p. */
function generatorRow(dataChunks: number, chunk: number): number[] {
  return Array.from({ length: dataChunks }, (_, column) =>
    chunk < dataChunks ? Number(column === chunk) : parityFactor(chunk - dataChunks, column),
  );
}

/** Stripes that have lost the same chunks have the same solution. */
const solutions = new Map<number, readonly number[]>();

/** The factors, one per source, whose weighted sum of any k chunks, in ascending order, gives chunk `wanted`. */
export function solveFactors(sources: readonly number[], wanted: number): readonly number[] {
  const key = sources.reduce((mask, chunk) => mask | (1 << chunk), 0) * 32 + wanted;
  const factors = solutions.get(key) ?? eliminate(sources, wanted);
  solutions.set(key, factors);
  return factors;
}

function eliminate(sources: readonly number[], wanted: number): number[] {
  const count = sources.length;
  const rows = [...sources, wanted].map((chunk) => generatorRow(count, chunk));
  // One equation per data chunk: the sources' shares of it must add up to the wanted chunk's.
  const equations = Array.from({ length: count }, (_, column) => rows.map((row) => row[column]));
  for (let unknown = 0; unknown < count; unknown++) {
    const found = equations.findIndex((equation, index) => index >= unknown && equation[unknown] !== 0);
    const scale = invert(equations[found][unknown]);
    const pivot = equations[found].map((value) => multiply(value, scale));
    equations[found] = equations[unknown];
    for (const [index, equation] of equations.entries()) {
      equations[index] = equation.map((value, term) => value ^ multiply(equation[unknown], pivot[term]));
    }
    equations[unknown] = pivot;
  }
  return equations.map((equation) => equation[count]);
}
