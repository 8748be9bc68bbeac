name: ci

on:
  push:
    branches: [main]
    tags: ["v*"]
  pull_request:

permissions:
  contents: read

jobs:
  ci:
    runs-on: ubuntu-latest
    timeout-minutes: 100 # `.ci/run` gives its tests 90, after its set-up.
    steps:
      - uses: actions/checkout@v7
        with:
          fetch-depth: 0 # The matrix installs from this repository's git URL.
      - uses: actions/setup-node@v7
        with:
          node-version: 20
      - run: bash .ci/run

  real-std:
    runs-on: ubuntu-latest
    timeout-minutes: 30
    steps:
      - uses: actions/checkout@v7
      - uses: actions/setup-node@v7
        with:
          node-version: 20
      - run: node tools/deno.js task test

  publish:
    if: startsWith(github.ref, 'refs/tags/v')
    needs: [ci, real-std]
    runs-on: ubuntu-latest
    timeout-minutes: 15
    permissions:
      contents: read
      id-token: write # JSR and npm both trust this workflow by OIDC.
    steps:
      - uses: actions/checkout@v7
      - uses: actions/setup-node@v7
        with:
          node-version: 24 # Trusted publishing needs npm 11.5.1 or later.
      - name: Check that the tag is the version
        run: |
          for manifest in deno.json package.json; do
            test "$GITHUB_REF_NAME" = "v$(jq -r .version "$manifest")"
          done
      # Both steps skip a version that is there already. So the job can be run
      # again, and passes for the first version, which goes to npm by hand.
      - name: Publish to JSR
        run: node tools/deno.js publish
      - name: Publish to npm
        run: |
          version="$(jq -r '.name + "@" + .version' package.json)"
          if [ -n "$(npm view "$version" version)" ]; then
            echo "npm has $version already"
          else
            npm pkg set "repository.url=git+$GITHUB_SERVER_URL/$GITHUB_REPOSITORY.git"
            npm publish
          fi
