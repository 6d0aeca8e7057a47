"""Plays the kubelet: runs a StatefulSet's pods as local processes, and probes them.

Arguments, variables, settings, probes and ports are the manifests' own. Only what a
cluster would supply is replaced: mount paths by folders, a pod's name and its 0.0.0.0
by a loopback address, and etcd's URLs. kubernetes.sh makes the secrets.
"""

import http.client
import json
import os
import re
import shutil
import ssl
import subprocess
import sys
import time
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import yaml

Resource = dict[str, Any]

CLEARING = os.environ["CLEARING"]
NAMESPACE = "market"
ETCD_ENDPOINTS = "CLEARING_CLUSTER__ETCD_ENDPOINTS"
PATIENCE_SECONDS = 120


class Manifests:
    """What kustomize built."""

    def __init__(self, path: Path) -> None:
        self.name = path.stem
        self.resources: list[Resource] = list(yaml.safe_load_all(path.read_text()))
        self.stateful_set: Resource = self.find("StatefulSet", "clearing")["spec"]
        self.pod: Resource = self.stateful_set["template"]["spec"]
        self.container: Resource = self.pod["containers"][0]
        self.ports: dict[str, int] = {
            port["name"]: port["containerPort"] for port in self.container["ports"]
        }

    def find(self, kind: str, name: str) -> Resource:
        """The one resource of this kind and name."""
        (found,) = (
            each
            for each in self.resources
            if (each["kind"], each["metadata"]["name"]) == (kind, name)
        )
        return found

    def check_services(self) -> None:
        """Every Service leads to the pods, and the one that names them is headless."""
        labels = self.stateful_set["template"]["metadata"]["labels"]
        for each in self.resources:
            if each["kind"] == "Service":
                assert each["spec"]["selector"] == labels, each
                assert all(p["targetPort"] in self.ports for p in each["spec"]["ports"])
        naming = self.find("Service", self.stateful_set["serviceName"])
        assert naming["spec"]["clusterIP"] == "None"


class Pod:
    """One replica's files, variables and process."""

    def __init__(
        self, manifests: Manifests, ordinal: int, network: str, etcd_url: str
    ) -> None:
        self.manifests = manifests
        self.name = f"clearing-{ordinal}"
        self.host = f"{network}.{ordinal + 2}"
        self.address = f"{self.host}:{manifests.ports['grpc']}"
        self.root = Path(manifests.name, self.name).resolve()
        service = manifests.stateful_set["serviceName"]
        self.replacements = {
            "0.0.0.0": self.host,
            f"{self.name}.{service}.{NAMESPACE}.svc": self.host,
        }
        for mount in manifests.container["volumeMounts"]:
            self.replacements[mount["mountPath"]] = str(self.root / mount["name"])
        self.mount_volumes()
        self.variables = self.read_variables()
        if ETCD_ENDPOINTS in self.variables:
            self.variables[ETCD_ENDPOINTS] = etcd_url
        advertised = self.variables.get("CLEARING_CLUSTER__ADVERTISE_ADDRESS")
        assert advertised in (None, self.address), advertised
        self.process = self.start()

    def local(self, text: str) -> str:
        """The text with this machine's paths and addresses in place of the pod's."""
        pattern = "|".join(map(re.escape, self.replacements))
        return re.sub(pattern, lambda found: self.replacements[found[0]], text)

    def mount_volumes(self) -> None:
        for claim in self.manifests.stateful_set["volumeClaimTemplates"]:
            (self.root / claim["metadata"]["name"]).mkdir(parents=True)
        for volume in self.manifests.pod["volumes"]:
            folder = self.root / volume["name"]
            if "secret" in volume:
                shutil.copytree(volume["secret"]["secretName"], folder)
                continue
            folder.mkdir()
            files = self.manifests.find("ConfigMap", volume["configMap"]["name"])
            for name, text in files["data"].items():
                (folder / name).write_text(self.local(text))

    def read_variables(self) -> dict[str, str]:
        variables: dict[str, str] = {}
        for source in self.manifests.container.get("envFrom", []):
            name = source["configMapRef"]["name"]
            variables |= self.manifests.find("ConfigMap", name)["data"]
        fields = {"metadata.name": self.name, "metadata.namespace": NAMESPACE}
        for entry in self.manifests.container.get("env", []):
            if "valueFrom" in entry:
                value = fields[entry["valueFrom"]["fieldRef"]["fieldPath"]]
            else:
                value = re.sub(
                    r"\$\((\w+)\)", lambda m: variables[m[1]], entry["value"]
                )
            variables[entry["name"]] = value
        return {name: self.local(value) for name, value in variables.items()}

    def start(self) -> subprocess.Popen[bytes]:
        arguments = map(self.local, self.manifests.container["args"])
        return subprocess.Popen(
            [CLEARING, *arguments], env=self.variables, cwd=self.root
        )

    def passes(self, probe: Resource) -> bool:
        """One probe as the kubelet makes it, which shows no credentials."""
        request = probe["httpGet"]
        assert request["scheme"] == "HTTPS"
        connection = http.client.HTTPSConnection(
            self.host,
            self.manifests.ports[request["port"]],
            timeout=probe.get("timeoutSeconds", 1),
            context=ssl.create_default_context(cafile="ca.crt"),
        )
        try:
            connection.request("GET", request["path"])
            return connection.getresponse().status == http.HTTPStatus.OK
        except OSError:
            return False
        finally:
            connection.close()

    def wait_until_ready(self) -> None:
        deadline = time.monotonic() + PATIENCE_SECONDS
        for name in ("startupProbe", "livenessProbe", "readinessProbe"):
            while not self.passes(self.manifests.container[name]):
                assert self.process.poll() is None, f"{self.name} has exited"
                assert time.monotonic() < deadline, f"{self.name} fails its {name}"
                time.sleep(0.1)

    def delete(self) -> None:
        """SIGTERM, and a clean exit within the grace period."""
        self.process.terminate()
        grace_seconds = self.manifests.pod["terminationGracePeriodSeconds"]
        assert self.process.wait(grace_seconds) == 0

    def kill(self) -> None:
        self.process.kill()
        self.process.wait()

    def call(self, *arguments: str) -> str:
        """Runs a command of the client that knows this pod's address alone."""
        command = [CLEARING, *arguments, "--server", self.address]
        return subprocess.check_output(command, text=True)

    def status(self) -> Resource:
        status: Resource = json.loads(self.call("status", "--wait", "--json"))
        return status


def roll(pods: list[Pod], market: str) -> None:
    """Writes through every pod, and replaces each in turn, as a rolling update does."""
    for pod in pods:
        pod.wait_until_ready()
    # The manifests turn strict mode on, so the market opens on a second operator's word.
    pods[0].call("market", "apply", market, "--yes")
    pods[0].call("override", "approve", "1", "--yes", "--token-file", "second.token")
    for pod in reversed(pods):
        pod.call("shift", "OIL", "up", "--reason", "a drill", "--yes")
        pod.delete()
        pod.process = pod.start()
        pod.wait_until_ready()
    deadline = time.monotonic() + PATIENCE_SECONDS
    while any(int(pod.status()["sequence"]) < 2 + len(pods) for pod in pods):
        assert time.monotonic() < deadline, "a pod lacks a command"
    for pod in pods:
        written = {path.name for path in pod.root.iterdir()}
        mounts = {mount["name"] for mount in pod.manifests.container["volumeMounts"]}
        assert written == mounts, f"{pod.name} wrote to its working folder"


def main(path: str, network: str, etcd_url: str, market: str) -> None:
    """Fails at the first thing that a pod does wrong."""
    manifests = Manifests(Path(path))
    manifests.check_services()
    with ExitStack() as cleanup:
        pods = []
        for ordinal in range(manifests.stateful_set["replicas"]):
            pods.append(Pod(manifests, ordinal, network, etcd_url))
            cleanup.callback(pods[-1].kill)
        roll(pods, market)
    print(
        f"{path}: {len(pods)} pods passed their probes, took writes and were replaced"
    )


if __name__ == "__main__":
    main(*sys.argv[1:])
