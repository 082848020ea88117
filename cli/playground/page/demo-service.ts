/** A WOS service that the page can serve, so that there is something to call. */

import type { CommandHandler, WosClient } from "../../../client/index.ts";

export const DEMO_VERSION = "shout/1";

/** Answers with the command's data in capitals, and does the same to the text of its files. */
export function shout(client: WosClient): CommandHandler {
  return async ({ data, files }) => ({
    data: Object.fromEntries(Object.entries(data).map(([name, value]) => [name, value.toUpperCase()])),
    files: await Promise.all(
      files.map(async (file) => {
        const text = await (await client.download(file)).text();
        return client.upload(file.name, new Blob([text.toUpperCase()]));
      }),
    ),
  });
}
