import { isDeepStrictEqual } from "node:util";
import { MeshError } from "../../protocol/errors.js";
import { modifiedAt } from "../../system/files.js";
import { type CaState, caFileIn, readCaState, textsOf, withCaLock, writeCaState } from "../../tls/ca-folder.js";

/** The CA of a registry that has one of its own. */
export interface LocalCa {
  /** Whether every replica would see a change. */
  readonly canChange: boolean;
  read(): CaState;
  /** How long ago it last changed. */
  ageMs(): number;
  /** Follows a change that another replica has made. */
  reload(): Promise<void>;
  /** `change` gets the state as it is stored now. */
  update(change: (state: CaState) => CaState): Promise<void>;
}

/** A CA that is kept only in its folder. */
export class FolderCa implements LocalCa {
  constructor(
    readonly folder: string,
    readonly canChange: boolean,
  ) {}

  read(): CaState {
    return readCaState(this.folder);
  }

  ageMs(): number {
    // A file from the future, after the clock was set back, must not hold anything up.
    return Math.abs(Date.now() - modifiedAt(caFileIn(this.folder)));
  }

  async reload(): Promise<void> {}

  async update(change: (state: CaState) => CaState): Promise<void> {
    if (!this.canChange) {
      throw new MeshError(
        "This registry's replicas each read their own copy of the CA. Give them all one MCP_MESH_CA_PASSPHRASE, so that they share it through the database.",
        { code: "UNSUPPORTED" },
      );
    }
    await withCaLock(this.folder, () => {
      const before = this.read();
      const after = change(before);
      if (!isDeepStrictEqual(textsOf(before), textsOf(after))) {
        writeCaState(this.folder, after);
      }
    });
  }
}
