# UNTESTED: this image has never been built. From the checkout's root:
#
#	docker build -f deploy/Dockerfile -t agegate .

FROM golang:1.26 AS build
WORKDIR /src
COPY go.mod go.sum ./
RUN go mod download
COPY . .
RUN CGO_ENABLED=0 go build -trimpath -o /caddy ./cmd/caddy

FROM alpine:3
RUN apk add --no-cache ca-certificates mailcap \
	&& adduser -D -H -u 10001 caddy \
	&& install -d -o caddy /data /config
COPY --from=build /caddy /usr/local/bin/caddy
USER caddy
ENV XDG_DATA_HOME=/data XDG_CONFIG_HOME=/config

# Without a lasting volume here, each new container has every visitor checked again.
VOLUME /data
EXPOSE 80 443 443/udp
CMD ["caddy", "run", "--config", "/etc/caddy/Caddyfile"]
