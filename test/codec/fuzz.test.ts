import fc from "fast-check";
import { expect, test } from "vitest";
import { mimeParts } from "../../shared/apex/codec/content.ts";
import { ApexError } from "../../shared/apex/codec/error.ts";
import { formatMessages, parseMessage } from "../../shared/apex/codec/frames.ts";
import { parseMime } from "../../shared/apex/codec/mime.ts";
import {
  formatError,
  formatOperation,
  parseAnswer,
  parseOperation,
} from "../../shared/apex/codec/operations.ts";
import { MAX_PAYLOAD_BYTES } from "../../shared/core/limits.ts";
import { WosError } from "../../shared/wos/codec/error.ts";
import { formatStream, parseStream } from "../../shared/wos/codec/stream.ts";
import { decodePacket, encodePacket } from "../../shared/wos/network/packet.ts";
import { sized } from "../support/apex-frames.ts";
import { attach, bind, data, HOLD, hopping, OVERRIDE, timing } from "../support/apex-xml.ts";

const RUNS = { seed: 3340, numRuns: Number(process.env.FUZZ_RUNS ?? 3000) };

/** What means something to one of the grammars, and what text handling tends to get wrong. */
const SPLINTERS = [
  ..."<>&'\"/=:;\\-!$?#@~{}[], \t\r\n\0é€😀\ufeff\uffff\u2028",
  ...[
    "\ud83d",
    "\r\n",
    "\r\n\r\n",
    "--b",
    "--b--",
    "]]>",
    "<![CDATA[",
    "<!--",
    "<?x ",
    "&#0;",
    "&#13;",
    "&x;",
  ],
  ...[
    "0",
    "1",
    "-1",
    "1e9",
    "9".repeat(30),
    "null",
    "__proto__",
    " xmlns:a='b'",
    "MSG 1 ",
    "!!\n",
    "\\ud800",
  ],
];

const DATAGRAM = data({
  from: ["fred@example.com", HOLD],
  to: ["barney/appl=wb@example.com", ["wilma@b.example", hopping(3)]],
  options: [timing({ noLaterThan: 500, reportErrors: true })],
  content: "<a xmlns='urn:a' b=\"&lt;\">é😀<![CDATA[<]]><!-- c --></a>",
});
const MIME = [
  'Content-Type: multipart/related; boundary="b";\r\n start="<1@x>"\r\n',
  "--b\r\nContent-ID: <2@x>\r\nContent-Transfer-Encoding: base64\r\n\r\nAAEC",
  `--b\r\nContent-Type: application/beep+xml\r\nContent-ID: <1@x>\r\n\r\n${DATAGRAM}`,
  "--b--\r\n",
].join("\r\n");
const STREAM = "!4:bowl 3:1:2\n=4:lane 7:€😀\n~0: 3:!!\n\n@5:a.txt 1:f\n$!\n";
const MQID = "20260101000000AAAAA";
const packet = (fields, stream = "") =>
  `${JSON.stringify({ id: "1", from: "alpha.a.example", to: "b.example", version: "v/1", ...fields })}\n${stream}`;

/** `parse` may throw only a `Refusal`, and `format` must write what it reads back the same. */
const CODECS = {
  frames: {
    samples: [`${sized("a", "<é/>")}\r\nRPY b 5\n<ok/>ERR c\n<error/>`, "MSG big 7 2/3\n€😀", "MSG 1 <ok/>"],
    Refusal: ApexError,
    parse(text) {
      const { parts, fault } = parseMessage(text);
      if (fault) throw fault.error;
      return parts;
    },
    format: (parts) => formatMessages(parts, true).join("\n"),
  },
  "XML operations": {
    samples: [
      DATAGRAM,
      `<?xml version='1.0'?>${attach("fred@example.com", 1, OVERRIDE)}`,
      bind("b.example", 2),
      "<terminate transID='1' code='556'>gone &amp; away</terminate>",
    ],
    Refusal: ApexError,
    parse: parseOperation,
    format: formatOperation,
  },
  answers: {
    samples: ["<error code='550'>no &lt;such&gt; endpoint é😀</error>"],
    Refusal: ApexError,
    parse: (text) => parseAnswer("ERR", text),
    format: formatError,
  },
  "MIME envelopes": {
    samples: [MIME, "Content-Type: application/beep+xml\n\n<ok/>"],
    Refusal: ApexError,
    parse: parseMime,
    format: ({ before, control, after }) => before + control + after,
  },
  "MIME datagrams": {
    samples: [MIME],
    Refusal: ApexError,
    parse(text) {
      const operation = parseOperation(text);
      return { operation, parts: operation.type === "data" ? mimeParts(operation) : [] };
    },
    format: ({ operation }) => formatOperation(operation),
  },
  "WOSP streams": { samples: [STREAM], Refusal: WosError, parse: parseStream, format: formatStream },
  "WOSRP packets": {
    samples: [
      packet({ kind: "request", hops: 2, asked: ["c.example"], relays: 1 }),
      packet({ kind: "connection", mqid: MQID, replyTo: MQID }, STREAM),
      packet({ kind: "file-grant", requestId: "2", link: { url: "u", size: 1, expiresAt: 2 } }),
    ],
    Refusal: WosError,
    parse: decodePacket,
    format: encodePacket,
  },
};

/** A sample with a few stretches replaced, each by a splinter, by nothing or by another stretch. */
function mutantsOf(samples) {
  const place = fc.noBias(fc.nat(9999));
  const filling = fc.oneof(fc.constantFrom(...SPLINTERS), fc.constantFrom(...SPLINTERS, ""), place);
  const edits = fc.array(fc.tuple(place, fc.constantFrom(0, 0, 1, 2, 9, 60), filling), {
    minLength: 1,
    maxLength: 3,
  });
  const edit = (text, [where, removed, added]) => {
    const at = where % (text.length + 1);
    const inserted =
      typeof added === "string" ? added : text.slice(added % (text.length + 1)).slice(0, added % 41);
    return text.slice(0, at) + inserted + text.slice(at + removed);
  };
  return fc.tuple(fc.constantFrom(...samples), edits).map(([sample, list]) => list.reduce(edit, sample));
}

function outcomeOf({ parse, format, Refusal }, text) {
  let value: unknown;
  try {
    value = parse(text);
  } catch (error) {
    if (!(error instanceof Refusal)) throw error;
    expect(error.message).toMatch(/\w+ \w+/);
    expect(error.message.length).toBeLessThan(1000);
    return "refused";
  }
  expect(parse(format(value))).toEqual(value);
  return "read";
}

test.for(Object.keys(CODECS))("mutated %s are refused in words or survive a round trip", (name) => {
  const codec = CODECS[name];
  for (const sample of codec.samples) expect(outcomeOf(codec, sample)).toBe("read");
  const counts = { read: 0, refused: 0 };
  fc.assert(
    fc.property(mutantsOf(codec.samples), (text) => {
      counts[outcomeOf(codec, text)]++;
    }),
    RUNS,
  );
  expect(Math.min(counts.read, counts.refused)).toBeGreaterThan(RUNS.numRuns / 100);
});

// A parser that backtracks or rescans takes minutes over one of these, and so runs into the test's timeout.
test.for(Object.keys(CODECS))(
  "%s swollen to the size limit by one repeated splinter come to an end",
  (name) => {
    const codec = CODECS[name];
    const [sample] = codec.samples;
    const swellings = fc.tuple(
      fc.noBias(fc.nat(sample.length)),
      fc.constantFrom(
        " ",
        "\r\n",
        "\r\n ",
        ";",
        "; a",
        ';a="',
        "a",
        "0",
        "<a>",
        "<a/>",
        "&",
        "[",
        "\\",
        "\n--b",
      ),
    );
    for (const [at, splinter] of fc.sample(swellings, { ...RUNS, numRuns: RUNS.numRuns / 100 })) {
      const swelling = splinter.repeat((MAX_PAYLOAD_BYTES - 2000) / splinter.length);
      try {
        codec.parse(sample.slice(0, at) + swelling + sample.slice(at));
      } catch (error) {
        expect(error).toBeInstanceOf(codec.Refusal);
      }
    }
  },
);
