CREATE TABLE public.meshctl_agents (
    id text NOT NULL,
    healthy boolean NOT NULL,
    record text NOT NULL,
    seen_at timestamp with time zone DEFAULT now() NOT NULL
);
CREATE TABLE public.meshctl_entities (
    name text NOT NULL,
    pem text NOT NULL
);
CREATE TABLE public.meshctl_migrations (
    version integer NOT NULL,
    applied_at timestamp with time zone DEFAULT now() NOT NULL
);
CREATE TABLE public.meshctl_spans (
    id bigint NOT NULL,
    bytes integer NOT NULL,
    spans text NOT NULL,
    written_at timestamp with time zone DEFAULT now() NOT NULL
);
ALTER TABLE public.meshctl_spans ALTER COLUMN id ADD GENERATED ALWAYS AS IDENTITY (
    SEQUENCE NAME public.meshctl_spans_id_seq
    START WITH 1
    INCREMENT BY 1
    NO MINVALUE
    NO MAXVALUE
    CACHE 1
);
INSERT INTO public.meshctl_agents VALUES ('fx-1', true, '{"registration":{"agent_id":"fx-1","name":"fx","agent_type":"mcp_agent","runtime":"typescript","version":"","description":"","namespace":"default","http_host":"127.0.0.1","http_port":9,"tools":[{"function_name":"rate","capability":"fx","version":"2.1.0","tags":["eur"],"description":"","inputSchema":{"type":"object"},"dependencies":[]}]},"identity":{"entity":"local-dev","id":"spiffe://mcp-mesh.local/agent/admin","name":"admin"},"status":"healthy","createdAt":1797836735760,"updatedAt":1797836735760}', '2026-12-21 07:05:36.585445+00');
INSERT INTO public.meshctl_agents VALUES ('shop-1', true, '{"registration":{"agent_id":"shop-1","name":"shop","agent_type":"mcp_agent","runtime":"python","version":"","description":"","namespace":"default","http_host":"127.0.0.1","http_port":9,"tools":[{"function_name":"quote","capability":"quote","version":"1.0.0","tags":[],"description":"","dependencies":[{"capability":"fx","version":">=2","required":true}]}]},"identity":{"entity":"local-dev","id":"spiffe://mcp-mesh.local/agent/admin","name":"admin"},"status":"healthy","createdAt":1797836735790,"updatedAt":1797836735790}', '2026-12-21 07:05:36.585445+00');
INSERT INTO public.meshctl_agents VALUES ('gone-1', false, '{"registration":{"agent_id":"gone-1","name":"gone","agent_type":"mcp_agent","runtime":"python","version":"","description":"","namespace":"default","http_host":"localhost","http_port":0,"tools":[]},"identity":{"entity":"local-dev","id":"spiffe://mcp-mesh.local/agent/admin","name":"admin"},"status":"unhealthy","createdAt":1797836735873,"updatedAt":1797836735949,"departure":{"event":"unregister","reason":"it said goodbye"}}', '2026-12-21 07:05:36.585445+00');
INSERT INTO public.meshctl_entities VALUES ('partner', '-----BEGIN CERTIFICATE-----
MIIBwTCCAWagAwIBAgIRAMTtYl6udMQy0gS8NTFO8EMwCgYIKoZIzj0EAwIwPjES
MBAGA1UECgwJbG9jYWwtZGV2MSgwJgYDVQQDDB9tZXNoY3RsIGRldmVsb3BtZW50
IENBIDBmNTZkZGFmMB4XDTI2MTIyMTA3MDAzNVoXDTM2MTIxODA3MDUzNVowPjES
MBAGA1UECgwJbG9jYWwtZGV2MSgwJgYDVQQDDB9tZXNoY3RsIGRldmVsb3BtZW50
IENBIDBmNTZkZGFmMFkwEwYHKoZIzj0CAQYIKoZIzj0DAQcDQgAESlI8vr/i0wGA
ifw5BJawyf2MqttjgwsdPN7KDjwjhVMqCmjhRQsZKKliJlYrJUAYAJg6BvnE9TKh
ZdhBj3LwNaNFMEMwEgYDVR0TAQH/BAgwBgEB/wIBADAOBgNVHQ8BAf8EBAMCAQYw
HQYDVR0OBBYEFD8hr+6/9BOwWKfHOAOprF5zzHC9MAoGCCqGSM49BAMCA0kAMEYC
IQDdkr0Brhpeamdhe0L8tmPX4Yv+fyDhKrn7fUaYlegvNQIhAIeYB33umkXtMso4
ao2Sxt9c7LpF4S7fLO451LK+I5D3
-----END CERTIFICATE-----
');
INSERT INTO public.meshctl_migrations VALUES (1, '2026-12-21 07:05:35.631979+00');
INSERT INTO public.meshctl_spans OVERRIDING SYSTEM VALUE VALUES (1, 407, '[{"traceId":"stored","id":"s","parentId":null,"agent":{"id":"fx-1","name":"fx","runtime":"typescript","address":"127.0.0.1"},"kind":"tool","operation":"rate","start":1797836735968,"durationMs":1.5,"error":null,"attributes":{"capability":"fx"}}]', '2026-12-21 07:05:36.039167+00');
SELECT pg_catalog.setval('public.meshctl_spans_id_seq', 1, true);
ALTER TABLE ONLY public.meshctl_agents
    ADD CONSTRAINT meshctl_agents_pkey PRIMARY KEY (id);
ALTER TABLE ONLY public.meshctl_entities
    ADD CONSTRAINT meshctl_entities_pkey PRIMARY KEY (name);
ALTER TABLE ONLY public.meshctl_migrations
    ADD CONSTRAINT meshctl_migrations_pkey PRIMARY KEY (version);
ALTER TABLE ONLY public.meshctl_spans
    ADD CONSTRAINT meshctl_spans_pkey PRIMARY KEY (id);
