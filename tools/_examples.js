// Finds the examples in the manual and in doc comments.

/**
 * The TypeScript blocks of a page or of a file's doc comments.
 *
 * @param {{ path: string, text: string }} file
 */
function examplesIn({ path, text }) {
  const plain = path.endsWith(".md") ? text : text.replace(/^ *\* ?/gm, "");
  const blocks = [...plain.matchAll(/^ *```ts\n([^]*?)^ *```/gm)];
  if (blocks.length === 0 && /^ *```ts\s*$/m.test(plain)) {
    throw new Error(
      `Cannot read the examples of ${path}: each needs LF line ends and a closing fence`,
    );
  }
  return blocks.map(({ index, 1: code }) => (
    { name: `${path}:${plain.slice(0, index).split("\n").length}`, code }
  ));
}

/**
 * Gives every example, named by its file and line. Throws if there is none, so
 * that a run which checks no example cannot pass.
 *
 * @param {{ path: string, text: string }[]} files
 * @returns {{ name: string, code: string }[]}
 */
export function findExamples(files) {
  const examples = files.flatMap(examplesIn);
  if (examples.length > 0) return examples;
  throw new Error(`Cannot run the examples: ${files.length} files have none`);
}
