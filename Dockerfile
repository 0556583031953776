# docker build -t routebed .
# docker run --rm --privileged -v "$PWD/out:/out" routebed make experiment-1 ARGS="--out /out/1"
FROM debian:12
RUN apt-get update && apt-get install -y --no-install-recommends make git
WORKDIR /routebed
COPY . .
RUN make install && .venv/bin/routebed doctor --install-routers
CMD ["make", "experiment-1"]
