import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { inlineContent } from "../../shared/apex/codec/content.ts";
import { ApexError } from "../../shared/apex/codec/error.ts";
import {
  formatError,
  formatOperation,
  OK,
  parseAnswer,
  parseOperation,
} from "../../shared/apex/codec/operations.ts";
import { anyText, damaged, expectRefusal, rawXml, seeded, xmlText } from "./arbitraries.ts";

const FROM = "<originator identity='fred@example.com'/>";
const TO = "<recipient identity='barney@example.com'/>";
const data = (children) => `<data content='#C'>${children}</data>`;
const withOption = (attributes) => data(`${FROM}${TO}<option ${attributes}/>`);

describe("operations", () => {
  test("reads XML as people write it, and writes it compactly", () => {
    const operation = parseOperation(`<?xml version="1.0"?>
      <data xmlns:q="urn:quarry" content="#C"> <!-- any order -->
        <data-content Name="C"><q:rock  size="2"/></data-content>
        <option mustUnderstand="false" targetHop="final" external="urn:x#y" internal=""> <q:z/> </option>
        <recipient identity="barney@EXAMPLE.com"><option transID="7" internal="statusRequest"/></recipient>
        <originator identity="fred@example.com" />
      </data>`);
    expect(formatOperation(operation)).toBe(
      `<data content='#C' xmlns:q='urn:quarry'>${FROM}` +
        "<recipient identity='barney@example.com'><option internal='statusRequest' transID='7'/></recipient>" +
        "<option external='urn:x#y'> <q:z/> </option>" +
        '<data-content Name="C"><q:rock  size="2"/></data-content></data>',
    );
  });

  test.each([
    [
      "<attach endpoint='fred@A.b' transID='1' xmlns='urn:a'/>",
      { type: "attach", endpoint: "fred@a.b", transID: 1, options: [] },
    ],
    [
      "<bind relay='A.b' transID='2147483647'/>",
      { type: "bind", relay: "a.b", transID: 2147483647, options: [] },
    ],
    ["<terminate/>", { type: "terminate", transID: 0, code: 250, text: "" }],
    [
      "<terminate transID='3' code='556' xml:lang='en'>bye</terminate>",
      { type: "terminate", transID: 3, code: 556, text: "bye" },
    ],
  ])("reads %s", (payload, operation) => expect(parseOperation(payload)).toStrictEqual(operation));

  test.each([
    ["<ok/>", 'unknown operation "ok"'],
    ["<attach transID='1'/>", "needs the attribute endpoint"],
    ["<attach endpoint='fred@a'/>", "needs the attribute transID"],
    ["<attach endpoint='fred' transID='1'/>", '"fred" is not an endpoint'],
    [
      "<attach endpoint='fred@a' transID='0'/>",
      'transID of <attach> must be an integer from 1 to 2147483647, not "0"',
    ],
    ["<bind relay='a b' transID='1'/>", '"a b" is not a domain'],
    ["<terminate transID='2147483648'/>", "2147483648"],
    ["<terminate transID='1e3'/>", "1e3"],
    ["<terminate transID=''/>", "integer"],
    ["<terminate code='25'/>", "three-digit"],
    ["<terminate __proto__='x'/>", 'unknown attribute "__proto__"="x"'],
    ["<terminate><b/></terminate>", 'unknown element "b"'],
    [`<data>${FROM}${TO}</data>`, "attribute content"],
    [data(TO), "<originator>"],
    [data(FROM), "<recipient>"],
    [data(FROM + FROM + TO), "more than one <originator>"],
    [data(`${FROM}${TO}<data-content/><data-content/>`), "more than one <data-content>"],
    [data(`${FROM}${TO}hello`), "text"],
    [withOption(""), "exactly one"],
    [withOption("internal='a' external='urn:a'"), "exactly one"],
    [withOption("internal='a b'"), "name token"],
    [withOption("external='#a'"), "absolute URI"],
    [withOption("internal='a' targetHop='next'"), "this, final, all"],
    [withOption("internal='a' mustUnderstand='1'"), "true, false"],
  ])("refuses %s", (payload, cause) => expectRefusal(() => parseOperation(payload), 501, cause));

  test("takes 100 recipients and no more", () => {
    expect(parseOperation(data(FROM + TO.repeat(100))).recipients).toHaveLength(100);
    expectRefusal(() => parseOperation(data(FROM + TO.repeat(101))), 554, "100 recipients");
  });

  test("takes 256 KiB and no more", () => {
    const text = `a${"é".repeat(131_060)}`;
    expect(parseOperation(`<terminate>${text}</terminate>`).text).toBe(text);
    expectRefusal(() => parseOperation(`<terminate>${text}a</terminate>`), 554, "262144 bytes");
  });

  test("any operation survives a round trip, its content byte for byte", () => {
    const record = (required, optional = {}) =>
      fc.record({ ...required, ...optional }, { requiredKeys: Object.keys(required) });
    const transID = fc.integer({ min: 1, max: 2 ** 31 - 1 });
    const identity = xmlText.map((text) => `f${text.replace(/[\p{Cc}/@]/gu, "")}@example.com`);
    const namespaces = record({ "xmlns:n": xmlText });
    const option = record(
      {
        name: fc.constantFrom("urn:a", "b:c"),
        external: fc.boolean(),
        targetHop: fc.constantFrom("this", "final", "all"),
        mustUnderstand: fc.boolean(),
        content: rawXml,
      },
      { transID, namespaces, localize: fc.constant("fr en") },
    );
    const options = fc.array(option, { maxLength: 2 });
    const party = record({ identity, options }, { namespaces });
    const recipients = fc.array(party, { minLength: 1, maxLength: 3 });
    const inline = rawXml.map((xml) => inlineContent(xml).inline);
    // RFC 3340 5 has an attach's options ignore their transID and targetHop.
    const attachOptions = options.map((all) =>
      all.map(({ transID, ...rest }) => ({ ...rest, targetHop: "final" })),
    );
    const operation = fc.oneof(
      record({ type: fc.constant("attach"), endpoint: identity, transID, options: attachOptions }),
      record({ type: fc.constant("bind"), relay: fc.domain(), transID, options }),
      record({ type: fc.constant("terminate"), transID, code: fc.constantFrom(250, 556), text: xmlText }),
      record(
        { type: fc.constant("data"), content: xmlText, originator: party, recipients, options },
        { inline, namespaces },
      ),
    );
    const check = (value) => {
      expect(parseOperation(formatOperation(value))).toEqual(value);
    };
    fc.assert(fc.property(operation, check), seeded);
  });

  test("any input gives an ApexError or a value that can be passed on", () => {
    const xml = withOption("internal='a' transID='1'");
    const mime = `Content-Type: multipart/related; boundary="b"\r\n\r\n--b\r\n\r\n${xml}\r\n--b\r\n\r\nx\r\n--b--`;
    const check = (payload) => {
      let operation: unknown;
      try {
        operation = parseOperation(payload);
      } catch (error) {
        expect(error).toBeInstanceOf(ApexError);
        return;
      }
      expect(parseOperation(formatOperation(operation))).toEqual(operation);
    };
    fc.assert(fc.property(fc.oneof(anyText, damaged(xml), damaged(mime)), check), {
      ...seeded,
      numRuns: 3000,
    });
  });
});

describe("answers", () => {
  test("ok is 250", () => {
    expect(parseAnswer("RPY", OK)).toEqual({ code: 250, text: "" });
    expect(parseAnswer("RPY", "Content-Type: application/beep+xml\r\n\r\n<ok />").code).toBe(250);
  });

  test("an error keeps its code and text", () => {
    const payload = formatError({ code: 550, text: "no <barney> & \0" });
    expect(payload).toBe("<error code='550'>no &lt;barney&gt; &amp; \ufffd</error>");
    expect(parseAnswer("ERR", payload)).toEqual({ code: 550, text: "no <barney> & \ufffd" });
  });

  test.each([
    ["RPY", "<error code='550'/>", "must carry <ok>"],
    ["ERR", OK, "must carry <error>"],
    ["ERR", "<error/>", "attribute code"],
    ["ERR", "<error code='5500'/>", "three-digit"],
  ])("refuses %s %s", (kind, payload, cause) => expectRefusal(() => parseAnswer(kind, payload), 501, cause));
});
