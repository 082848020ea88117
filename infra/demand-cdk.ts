/** Importing this module throws an error with the remedy if the CDK is not installed. */

import { CDK, demandPackages } from "./optional-packages.ts";

demandPackages("apex-wos/cdk", CDK);
