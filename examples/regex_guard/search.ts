/** The lines that match `pattern`. A bad pattern can make this take years. */
export function search(pattern: string, lines: string[]): string[] {
  const regex = new RegExp(pattern);
  return lines.filter((line) => regex.test(line));
}
