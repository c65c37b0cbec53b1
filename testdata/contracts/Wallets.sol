// SPDX-License-Identifier: MIT
// Contract wallets for the tests. factory.bin and wallet.bin are their creation code, from solc 0.8.39 with --optimize.
pragma solidity ^0.8.20;

/// Accepts its owner's signatures, and reverts on any that is not 65 bytes.
contract Wallet {
    address owner;

    constructor(address first) {
        owner = first;
    }

    function handOver(address next) external {
        require(msg.sender == owner);
        owner = next;
    }

    function isValidSignature(bytes32 hash, bytes calldata signature) external view returns (bytes4) {
        require(signature.length == 65, "wrong length");
        address signer = ecrecover(hash, uint8(signature[64]), bytes32(signature[:32]), bytes32(signature[32:64]));
        return signer == owner ? bytes4(0x1626ba7e) : bytes4(0xffffffff);
    }
}

/// Makes each owner's wallet at an address that is known beforehand.
contract Factory {
    function deploy(address owner) external returns (address) {
        return address(new Wallet{salt: 0}(owner));
    }
}
