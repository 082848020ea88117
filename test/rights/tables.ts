/**
 * Who may do what. These tables are written from the docs, and not from the code.
 *
 * A row is an attempt of `attempts.ts` by one door, and a column is a caller of `callers.ts`. `scene.ts` says what
 * exists when they try. A cell is one of these:
 *
 *   yes   It succeeds, and has its effect.
 *   537   It is refused with that code, and nothing changes.
 *   void  It is not refused, but shows nothing and changes nothing.
 *   -     The caller cannot use that door. `callers.ts` says why, and the test shows that it is shut.
 */

import { type Table, table } from "./table.ts";

const USERS = table("users and their endpoints", {})`
                                           | stranger blocked member member/tab removed owner former peer peer-member function admin
  attach as one's subaddress      | socket | yes      yes     yes    537        yes     yes   yes    553  553         501      -
  attach as the owner             | socket | 537      537     537    537        537     yes   537    537  537         537      -
  terminate the owner's           | socket | 550      550     550    550        550     yes   550    550  550         550      -
  bind as the peer                | socket | 537      537     537    537        537     537   537    yes  yes         537      -
  bind as another relay           | socket | 537      537     537    537        537     537   537    537  537         537      -
  send to the owner               | socket | yes      void    yes    yes        yes     yes   yes    yes  yes         yes      -
  send to the owner               | http   | yes      void    yes    yes        yes     yes   yes    -    -           yes      yes
  send as the owner               | socket | 537      537     537    537        537     yes   537    537  537         537      -
  send as the owner               | http   | 537      537     537    537        537     yes   537    -    -           537      yes
  look up the owner's message     | http   | 550      550     550    550        550     yes   550    -    -           550      yes
  pull the owner's messages       | http   | 537      537     537    537        537     yes   537    -    -           537      yes
  answer the owner's delivery     | socket | 537      537     537    537        537     yes   537    537  537         537      -
  answer for the owner, online    | socket | 537      537     537    537        537     void  537    537  537         537      -
  answer for Pebbles, offline     | socket | 537      537     537    537        537     537   537    537  537         537      -

  see the owner's presence        | socket | yes      537     yes    yes        yes     yes   yes    yes  yes         537      -
  see the owner's presence        | http   | yes      537     yes    yes        yes     yes   yes    -    -           537      yes
  watch the owner's presence      | socket | 537      537     537    537        537     yes   537    537  537         537      -
  publish the owner's presence    | socket | 537      537     537    537        537     yes   537    537  537         537      -
  end the owner's subscription    | socket | 550      550     550    550        550     yes   550    550  550         550      -

  query the owner's entries       | socket | 537      537     537    537        537     yes   537    537  537         537      -
  get the owner's entry           | socket | 537      537     537    537        537     yes   537    537  537         537      -
  set the owner's entry           | socket | 537      537     537    537        537     yes   537    537  537         537      -
  set the member's entry          | socket | 537      537     yes    537        537     537   537    537  537         537      -

  describe one's token            | http   | yes      yes     yes    yes        yes     yes   yes    -    -           yes      yes
  issue a token for the owner     | http   | 537      537     537    537        537     537   537    -    -           537      yes
  revoke the owner's token        | http   | 537      537     537    537        537     537   537    -    -           537      yes
  erase another                   | http   | 537      537     537    537        537     537   537    -    -           537      yes
  erase oneself                   | http   | 537      537     537    537        537     537   537    -    -           537      yes
`;

const PRIVATE_TOPIC = table("a private topic", {})`
                                           | stranger blocked member member/tab removed owner former peer peer-member function admin
  create a topic                  | socket | yes      yes     yes    yes        yes     yes   yes    537  537         537      -
  create a topic                  | http   | yes      yes     yes    yes        yes     yes   yes    -    -           537      yes
  create a topic for the owner    | http   | 537      537     537    537        537     yes   537    -    -           537      yes
  set the service's entry         | socket | 537      537     537    537        537     537   537    537  537         537      -
  find it in the list             | socket | void     yes     yes    yes        void    yes   void   void yes         537      -

  read its history                | socket | 537      537     yes    yes        537     yes   537    537  yes         yes      -
  read its history                | http   | 537      537     yes    yes        537     yes   537    -    -           yes      yes
  list its members                | socket | 537      537     yes    yes        537     yes   537    537  yes         yes      -
  list its members                | http   | 537      537     yes    yes        537     yes   537    -    -           yes      yes
  see who is present              | socket | 537      537     yes    yes        537     yes   537    537  yes         yes      -
  read its roster                 | socket | 537      537     yes    yes        537     yes   537    537  yes         yes      -
  publish                         | socket | 537      537     yes    yes        537     yes   537    537  yes         yes      -
  publish                         | http   | 537      537     yes    yes        537     yes   537    -    -           yes      yes
  publish as the owner            | http   | 537      537     537    537        537     yes   537    -    -           537      yes
  distribute as a peer's topic    | socket | 537      537     537    537        537     537   537    537  537         537      -

  subscribe                       | socket | 537      537     yes    yes        537     yes   537    537  yes         553      -
  open a feed                     | socket | 537      537     yes    yes        537     yes   537    537  yes         553      -
  cancel one's subscription       | socket | 537      537     yes    yes        537     yes   537    537  yes         yes      -
  subscribe Betty                 | socket | 537      537     537    537        537     yes   537    537  537         537      -
  subscribe Wilma, who refuses    | socket | 537      537     537    537        537     537   537    537  537         537      -
  subscribe Pebbles, no member    | socket | 537      537     537    537        537     537   537    537  537         537      -
  cancel Betty's subscription     | socket | 537      537     537    537        537     yes   537    537  537         537      -

  query its entries               | socket | 537      537     537    537        537     yes   537    537  537         537      -
  get its entry                   | socket | 537      537     537    537        537     yes   537    537  537         537      -
  set its entry                   | socket | 537      537     537    537        537     yes   537    537  537         537      -

  add another                     | socket | 537      537     537    537        537     yes   537    537  537         537      -
  add another                     | http   | 537      537     537    537        537     yes   537    -    -           537      yes
  add oneself                     | socket | 537      537     537    537        537     yes   537    537  537         501      -
  remove Betty                    | socket | 537      537     537    537        537     yes   537    537  537         537      -
  remove Betty                    | http   | 537      537     537    537        537     yes   537    -    -           537      yes
  remove the owner                | socket | 537      537     537    537        537     553   537    537  537         537      -
  remove the owner                | http   | 537      537     537    537        537     553   537    -    -           537      553
  leave                           | socket | yes      yes     yes    yes        yes     553   yes    yes  yes         501      -
  leave                           | http   | yes      yes     yes    yes        yes     553   yes    -    -           501      yes
  leave, and take Betty along     | socket | 537      537     537    537        537     553   537    537  537         501      -
  delete it                       | socket | 537      537     537    537        537     yes   537    537  537         537      -
  delete it                       | http   | 537      537     537    537        537     yes   537    -    -           537      yes
`;

const OPEN_TOPIC = table("an open topic", { open: true })`
                                           | stranger blocked member member/tab removed owner former peer peer-member function admin
  find it in the list             | socket | yes      yes     yes    yes        yes     yes   yes    yes  yes         537      -
  read its history                | socket | yes      537     yes    yes        yes     yes   yes    yes  yes         yes      -
  read its history                | http   | yes      537     yes    yes        yes     yes   yes    -    -           yes      yes
  publish                         | socket | yes      537     yes    yes        yes     yes   yes    yes  yes         yes      -
  publish                         | http   | yes      537     yes    yes        yes     yes   yes    -    -           yes      yes
  subscribe Betty                 | socket | 537      537     537    537        537     yes   537    537  537         537      -
  cancel Betty's subscription     | socket | 537      537     537    537        537     yes   537    537  537         537      -
  set its entry                   | socket | 537      537     537    537        537     yes   537    537  537         537      -
  add another                     | http   | 537      537     537    537        537     yes   537    -    -           537      yes
  remove Betty                    | http   | 537      537     537    537        537     yes   537    -    -           537      yes
  delete it                       | http   | 537      537     537    537        537     yes   537    -    -           537      yes
`;

const BAN_AFTER_LEAVING = table("an open topic that the blocked user has left", {
  open: true,
  left: "blocked",
})`
                                           | blocked blocked/tab
  read its history                | socket | 537     537
  read its history                | http   | 537     537
  publish                         | socket | 537     537
  publish                         | http   | 537     537
`;

const LIMITED_MEMBER = table("a member whose entry allows only reading", { memberMay: "pubsub:subscribe" })`
                                           | member member/tab owner
  read its history                | socket | yes    yes        yes
  read its history                | http   | yes    yes        yes
  publish                         | socket | 537    537        yes
  publish                         | http   | 537    537        yes
`;

export const TABLES: readonly Table[] = [USERS, PRIVATE_TOPIC, OPEN_TOPIC, BAN_AFTER_LEAVING, LIMITED_MEMBER];
