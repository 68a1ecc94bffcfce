/** A space stands for any run of blanks. */
export type Separator = ',' | ';' | '\t' | ' ';

export const SEPARATORS: readonly Separator[] = [',', ';', '\t', ' '];
/** What a spreadsheet puts in place of a number, such as #N/A, begins no comment. */
const ERROR_CELL = /#(N\/A|[A-Z/0]+[!?]|#+"?[,;\t])/;

function splitQuoted(line: string, separator: Separator): string[] {
  const fields = [''];
  let inQuotes = false;
  for (const character of line) {
    if (character === '"') inQuotes = !inQuotes;
    else if (character === separator && !inQuotes) fields.push('');
    else fields[fields.length - 1] += character;
  }
  return fields;
}

/** Without quotes or the blanks around them. Quotes may enclose a separator, but no line end. */
export function splitFields(line: string, separator: Separator): string[] {
  const text = separator === ' ' ? line.trim().replace(/[ \t]{2,}|\t/g, ' ') : line;
  const fields = text.includes('"') ? splitQuoted(text, separator) : text.split(separator);
  return separator !== ' ' && /\s/.test(text) ? fields.map((field) => field.trim()) : fields;
}

/** Empty rows, comments, Markdown fences, and the end-of-file mark of DOS. */
export function isBlank(line: string): boolean {
  const first = line.charCodeAt(0);
  if (first >= 48 && first <= 57) return false;
  return /^[\s,;"]*(#.*|```.*)?$/s.test(line.replace('\x1a', '')) && !ERROR_CELL.test(line);
}
