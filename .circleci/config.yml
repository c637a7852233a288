# Publishing needs the project variables IMAGE (the full repository name), REGISTRY_USER and
# REGISTRY_PASSWORD, and REGISTRY unless it is Docker's default.
version: 2.1

orbs:
  browser-tools: circleci/browser-tools@2.1.2

executors:
  python:
    docker:
      - image: cimg/python:3.11-browsers
  machine:
    machine:
      image: ubuntu-2404:current

commands:
  load-image:
    steps:
      - attach_workspace:
          at: /tmp/workspace
      - run: docker load --input /tmp/workspace/image.tar

jobs:
  lint:
    executor: python
    steps:
      - checkout
      - run: make lint

  test:
    executor: python
    environment:
      BIDSCONN_REQUIRE_BROWSER: "1" # the reports' browser tests fail without one, and do not skip
    steps:
      - checkout:
          method: full
      - browser-tools/install_chrome # the image has only the libraries that a browser needs
      - run:
          command: make test test-slow test-install
          no_output_timeout: 20m

  build:
    executor: machine
    steps:
      - checkout
      - run:
          name: Build the image
          no_output_timeout: 30m
          command: |
            docker build --tag bidsconn \
              --build-arg VERSION="${CIRCLE_TAG:-unreleased}" --build-arg REVISION="$CIRCLE_SHA1" .
            test "$(docker image inspect --format '{{.Size}}' bidsconn)" -lt 1500000000
      - run:
          name: Simulate a study
          command: |
            mkdir -p /tmp/workspace
            docker run --rm --user "$(id -u)" --volume /tmp/workspace:/data \
              --entrypoint bidsconn-tools bidsconn demo /data --methods correlation
            docker save --output /tmp/workspace/image.tar bidsconn
      - persist_to_workspace:
          root: /tmp/workspace
          paths: [image.tar, study]

  docker:
    executor: machine
    steps:
      - load-image
      - run:
          name: Both levels, as an unknown user with a read-only root and no network
          command: |
            mkdir --mode 777 /tmp/out
            for level in participant group; do
              docker run --rm --user 54321 --read-only --tmpfs /tmp --network none \
                --volume /tmp/workspace/study:/in:ro --volume /tmp/out:/out \
                bidsconn /in /out "$level" --factors group
            done
      - store_artifacts:
          path: /tmp/out/group.html

  apptainer:
    executor: machine
    steps:
      - attach_workspace:
          at: /tmp/workspace
      - run:
          name: Install Apptainer
          command: |
            sudo add-apt-repository --yes ppa:apptainer/ppa
            sudo apt-get install --yes apptainer
      - run:
          name: Convert the image and run both levels
          command: |
            apptainer build /tmp/bidsconn.sif docker-archive:/tmp/workspace/image.tar
            mkdir /tmp/out
            for level in participant group; do
              apptainer run --cleanenv --no-home --bind /tmp/workspace/study:/in:ro --bind /tmp/out:/out \
                /tmp/bidsconn.sif /in /out "$level" --factors group
            done
            test -s /tmp/out/group.html

  publish:
    executor: machine
    steps:
      - load-image
      - run:
          name: Push the image
          command: |
            echo "$REGISTRY_PASSWORD" | docker login --username "$REGISTRY_USER" --password-stdin ${REGISTRY:-}
            for tag in "${CIRCLE_TAG#v}" latest; do
              docker tag bidsconn "$IMAGE:$tag"
              docker push "$IMAGE:$tag"
            done

workflows:
  main:
    jobs:
      - lint:
          filters: &always
            tags:
              only: /.*/
      - test:
          filters: *always
      - build:
          filters: *always
      - docker:
          requires: [build]
          filters: *always
      - apptainer:
          requires: [build]
          filters: *always
      - publish:
          requires: [lint, test, docker, apptainer]
          filters:
            branches:
              ignore: /.*/
            tags:
              only: /^v\d+\..*/
