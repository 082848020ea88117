/** Reading a list that the relay gives a page at a time. */

export interface Page<Item, Cursor> {
  readonly items: readonly Item[];
  /** What to ask for the following page with. The last page has none. */
  readonly next?: Cursor;
}

/** Gives the items of each page, in the order in which the pages were read. */
export async function readPages<Item, Cursor extends object>(
  first: Cursor,
  read: (cursor: Cursor) => Promise<Page<Item, Cursor>>,
): Promise<(readonly Item[])[]> {
  const pages: (readonly Item[])[] = [];
  for (let cursor: Cursor | undefined = first; cursor; ) {
    const { items, next }: Page<Item, Cursor> = await read(cursor);
    pages.push(items);
    cursor = next;
  }
  return pages;
}
