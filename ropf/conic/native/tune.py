import json
import os

P = dict(
    margin=0.1,
    viol=1.0,
    floor=1.0,
    mu0=1.0,
    moved=0.1,
    wfloor=1.0,
    preg=1e-14,
    dreg=1e-14,
    feas=0.1,
    log=0,
    warm=1e-2,
    step=0.9,
    gond=3,
    sigmax=0.3,
    gain=1.1,
    glo=0.1,
    ghi=10.0,
    gadd=0.1,
    sig=3,
    sigmin=0.0,
    ref=0.01,
    rho=0.99,
    same=0,
    gmul=1.5,
    gstop=0.9,
    w2=0,
)
P.update(json.loads(os.environ.get("TUNE", "{}")))
