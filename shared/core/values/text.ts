/** Measuring and cutting text by its UTF-8 size. Safe for browsers. */

const encoder = new TextEncoder();
const NOT_ASCII = /[^\0-\x7f]/;

export function byteLength(text: string): number {
  return NOT_ASCII.test(text) ? encoder.encode(text).length : text.length;
}

/** The longest start of `text` that fits `maxBytes`, never ending inside a character. */
export function headOf(text: string, maxBytes: number): string {
  const room = new Uint8Array(Math.min(maxBytes, text.length * 3));
  return text.slice(0, encoder.encodeInto(text, room).read);
}

/** Cuts `text` between characters into pieces of at most `maxBytes`, which must be 4 or more. */
export function cut(text: string, maxBytes: number): string[] {
  const pieces: string[] = [];
  for (let rest = text; rest !== ""; ) {
    const piece = headOf(rest, maxBytes);
    pieces.push(piece);
    rest = rest.slice(piece.length);
  }
  return pieces;
}

/** Someone's text as it may stand in an error message: short, quoted, with nothing unprintable. */
export function quote(text: string): string {
  const head = headOf(text, 100);
  const shown = head.replace(/[\p{C}\u2028\u2029]/gu, (char) => `\\u{${char.codePointAt(0)?.toString(16)}}`);
  return `"${shown}${head.length < text.length ? "…" : ""}"`;
}
